"""What a report says beside the result: its title, site and units, and where it came from."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from jaxev.records.units import merged_units, units_in_name
from jaxev.report.canvas import Axes, literal


class Units(NamedTuple):
    """Those of the variable that was analysed, and of any others by name."""

    name: str
    known: Mapping[str, str]

    @classmethod
    def of(cls, result: Any, given: str | Mapping[str, str] | None) -> "Units":
        """From the result, and from what the user adds."""
        if hasattr(result, "data_vars"):
            own = next(result[x] for x in ("return_level", "size") if x in result)
            name, declared = "", {"": own.attrs.get("units")}
        else:
            name, declared = result.declared_units()
        return cls(name, merged_units(declared, given, name))

    @property
    def main(self) -> str | None:
        return self.known.get(self.name)

    @property
    def in_words(self) -> str:
        return self.main or "those of the input, which does not state them"

    def after(self, number: str) -> str:
        return f"{number} {self.main}" if self.main and number[-1].isdigit() else number

    def on(self, ax: Axes, which: str = "y") -> Axes:
        return label_axes(ax, which, self.main)


def label_axes(ax: Axes, which: str, units: str | None) -> Axes:
    for axis in (getattr(ax, f"{letter}axis") for letter in which if units):
        if literal(units) != units_in_name(text := axis.get_label_text()):
            axis.set_label_text(f"{text} ({literal(units)})".strip())
    return ax


def _is_path(word: str) -> bool:
    if not re.search(r"[/\\].", word) or "\0" in word:
        return False
    try:
        near = Path(word).exists() or (bool(Path(word).suffix) and Path(word).parent.is_dir())
    except OSError:
        return False
    return near or bool(re.match(r"[/~]|\.\.?[/\\]|[A-Za-z]:[/\\]", word))


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The command and the inputs, to be shown with no folders."""

    command: str | None = None
    checksums: Mapping[str, str] = field(default_factory=dict)

    def _words(self) -> list[str]:
        try:
            return shlex.split(self.command or "")
        except ValueError:
            return (self.command or "").split()

    @property
    def names(self) -> dict[str, str]:
        """By path. Inputs that share a name are numbered."""
        found: dict[str, str] = {}
        for path in self.checksums:
            own = PureWindowsPath(path)
            twins = sum(PureWindowsPath(x).name == own.name for x in found)
            found[path] = f"{own.stem}-{twins + 1}{own.suffix}" if twins else own.name
        for word in self._words():
            word = word.partition("=")[2] if word.startswith("--") else word
            if _is_path(word):
                found.setdefault(word, found.get(str(Path(word)), PureWindowsPath(word).name))
        return found

    def without_folders(self, texts: list[str]) -> list[str]:
        names = self.names
        if not (paths := sorted((x for x in names if x != names[x]), key=len, reverse=True)):
            return texts
        pattern = re.compile("|".join(map(re.escape, paths)))
        return [pattern.sub(lambda found: names[found[0]], text) for text in texts]

    @property
    def shown_command(self) -> str:
        return shlex.join(self.without_folders(self._words()))

    @property
    def shown_checksums(self) -> dict[str, str]:
        names = self.names
        return {names[path]: x for path, x in self.checksums.items()}
