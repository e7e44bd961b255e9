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
from typing import NamedTuple

OPTION = re.compile(r"`(?P<name>[a-z][a-z0-9_]*)=(?P<value>[^`]*)`")


class _Command(NamedTuple):
    flags: Mapping[str, str]
    has_keys: bool


_command: ContextVar[_Command | None] = ContextVar("command", default=None)


@contextmanager
def spelt_as_flags(flags: Mapping[str, str], has_keys: bool = False) -> Iterator[None]:
    """Within this context, `spell` writes options as the flags of one command.

    Args:
        flags: Every flag of the command, by the name of its argument in Python.
        has_keys: Whether it takes all other options as keys in a file, spelt as in Python.
    """
    token = _command.set(_Command(flags, has_keys))
    try:
        yield
    finally:
        _command.reset(token)


def spell(message: str) -> str:
    """The message with its options spelt for whoever is reading.

    Advice comes after a semicolon. A command leaves out advice on options that it does not have.

    Example:
        >>> with spelt_as_flags({"years": "--years"}):
        ...     spell("times repeat; for peaks give `years=`; for an ensemble give `members=`")
        'times repeat; for peaks give --years'
    """
    command = _command.get()
    if command is None:
        return message
    flags = command.flags
    if command.has_keys:
        return OPTION.sub(lambda match: _as_flag_or_key(match, flags), message)
    finding, *advice = message.split("; ")
    clauses = [finding, *(clause for clause in advice if _can_be_followed(clause, flags))]
    return OPTION.sub(lambda match: _as_flag(match, flags), "; ".join(clauses))


def _can_be_followed(advice: str, flags: Mapping[str, str]) -> bool:
    names = [match["name"] for match in OPTION.finditer(advice)]
    return not names or any(name in flags for name in names)


def _as_flag_or_key(option: re.Match[str], flags: Mapping[str, str]) -> str:
    if option["name"] in flags:
        return _as_flag(option, flags)
    return option[0]


def _as_flag(option: re.Match[str], flags: Mapping[str, str]) -> str:
    flag = flags.get(option["name"])
    if flag is None:
        return f"{option[0]} (in Python)"
    if option["value"] in ("", "True", "False"):
        return flag
    if option["value"].startswith('"'):
        return " ".join([flag, option["value"].strip('"')])
    items = option["value"].strip("[]()").split(",")
    words = [item.strip().strip("\"'") for item in items]
    return " ".join([flag, *filter(None, words)])
