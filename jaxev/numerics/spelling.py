"""How a message names an option: as an argument in Python, and as a flag on the command line.

A message is written once, with the Python spelling in backticks::

    "if it was observed, give `years=`"             # --years
    'fit storm peaks with `model="gpd"`'            # --model gpd
    "`keep_flagged=True` keeps them"                # --keep-flagged

Python shows it as written. The command line respells it on the way out. Nothing heavy is imported
here.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

OPTION = re.compile(r"`(?P<name>[a-z][a-z0-9_]*)=(?P<value>[^`]*)`")

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


@contextmanager
def spelt_as_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Within this context, `spell` writes options as the flags of one command.

    Args:
        flags: Every flag of the command, by the name of its argument in Python.
    """
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def spell(message: str) -> str:
    """The message with its options spelt for whoever is reading.

    Advice comes after a semicolon. A command leaves out advice on options that it does not have.

    Example:
        >>> with spelt_as_flags({"years": "--years"}):
        ...     spell("times repeat; for peaks give `years=`; for an ensemble give `members=`")
        'times repeat; for peaks give --years'
    """
    flags = _flags.get()
    if flags is None:
        return message
    finding, *advice = message.split("; ")
    clauses = [finding, *(clause for clause in advice if _can_be_followed(clause, flags))]
    return OPTION.sub(lambda match: _as_flag(match, flags), "; ".join(clauses))


def _can_be_followed(advice: str, flags: Mapping[str, str]) -> bool:
    names = [match["name"] for match in OPTION.finditer(advice)]
    return not names or any(name in flags for name in names)


def _as_flag(option: re.Match[str], flags: Mapping[str, str]) -> str:
    flag = flags.get(option["name"])
    if flag is None:
        return f"{option[0]} (in Python)"
    if option["value"] in ("", "True", "False"):
        return flag
    items = option["value"].strip("[]()").split(",")
    words = [item.strip().strip("\"'") for item in items]
    return " ".join([flag, *filter(None, words)])
