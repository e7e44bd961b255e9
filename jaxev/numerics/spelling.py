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
    """Within this context, `spell` writes options as flags.

    Args:
        flags: The flag of each argument whose flag is not simply its name, such as
            `{"companions": "--with"}`.
    """
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def spell(message: str) -> str:
    """The message with its options spelt for whoever is reading."""
    flags = _flags.get()
    if flags is None:
        return message
    return OPTION.sub(lambda match: _as_flag(match["name"], match["value"], flags), message)


def _as_flag(name: str, value: str, flags: Mapping[str, str]) -> str:
    flag = flags.get(name, "--" + name.replace("_", "-"))
    if value in ("", "True"):
        return flag
    items = value.strip("[]()").split(",")
    words = [item.strip().strip("\"'") for item in items]
    return " ".join([flag, *filter(None, words)])
