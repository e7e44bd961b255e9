"""Where a result came from. A report is passed on, so it shows none of its writer's folders."""

import platform
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path, PureWindowsPath

from jaxev import __version__
from jaxev.numerics.notes import Note, Severity
from jaxev.report.sections import ShownNote

_HAS_A_FOLDER = re.compile(r"[/\\].")
# The root, the home folder, this folder or its parent, or a drive.
_START_OF_A_PATH = re.compile(r"[/~]|\.\.?[/\\]|[A-Za-z]:[/\\]")


def versions() -> dict[str, str]:
    """Return the version of each program on which the numbers depend, by its name."""
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "pandas")}
    return {"jaxev": __version__, "Python": platform.python_version(), **libraries}


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The command and the inputs of a result.

    Attributes:
        command: The command line, if there was one.
        checksums: The SHA-256 of each input, by its path.
    """

    command: str | None = None
    checksums: Mapping[str, str] = field(default_factory=dict)

    @property
    def shown_command(self) -> str:
        """The command, with no folders."""
        return shlex.join(self.without_folders(self._words()))

    @property
    def shown_checksums(self) -> dict[str, str]:
        """The SHA-256 of each input, by its name with no folders."""
        names = self._input_names()
        return {names[path]: checksum for path, checksum in self.checksums.items()}

    def shown_notes(self, notes: Iterable[Note], more: Iterable[Note | str]) -> list[ShownNote]:
        """Return each note once and with no folders, with the serious ones first.

        Args:
            notes: The result's own notes.
            more: Those that the caller adds. Plain text counts as a warning.
        """
        severities: dict[str, Severity] = {}
        for note in (*notes, *more):
            severity = note.severity if isinstance(note, Note) else Severity.WARNING
            severities.setdefault(str(note), severity)
        messages = sorted(severities, key=severities.__getitem__, reverse=True)
        shown = []
        for message, text in zip(messages, self.without_folders(messages), strict=True):
            shown.append(ShownNote(text, severities[message] == Severity.SERIOUS))
        return shown

    def without_folders(self, texts: list[str]) -> list[str]:
        """Replace each path of the command or the inputs in some texts by its file's name."""
        names = self._names()
        paths = [path for path, name in names.items() if path != name]
        if not paths:
            return texts
        # One path may be the start of another.
        paths.sort(key=len, reverse=True)
        pattern = re.compile("|".join(map(re.escape, paths)))
        return [pattern.sub(lambda match: names[match[0]], text) for text in texts]

    def _words(self) -> list[str]:
        command = self.command or ""
        try:
            return shlex.split(command)
        except ValueError:
            return command.split()

    def _input_names(self) -> dict[str, str]:
        """The name to show for each input, by its path. Inputs that share a name are numbered."""
        names = {}
        counts: dict[str, int] = {}
        for path in self.checksums:
            # This class splits at slashes of both kinds.
            file = PureWindowsPath(path)
            counts[file.name] = counts.get(file.name, 0) + 1
            names[path] = file.name
            if counts[file.name] > 1:
                names[path] = f"{file.stem}-{counts[file.name]}{file.suffix}"
        return names

    def _names(self) -> dict[str, str]:
        """The name to show for each input and for each other path in the command."""
        names = self._input_names()
        for word in self._words():
            value = word.partition("=")[2] if word.startswith("--") else word
            if _is_path(value) and value not in names:
                names[value] = names.get(str(Path(value)), PureWindowsPath(value).name)
        return names


def _is_path(word: str) -> bool:
    """Whether a word of a command is a path with a folder, and not units such as "m/s"."""
    if not _HAS_A_FOLDER.search(word) or "\0" in word:
        return False
    path = Path(word)
    try:
        could_be_a_new_file = bool(path.suffix) and path.parent.is_dir()
        is_on_this_machine = path.exists() or could_be_a_new_file
    except OSError:
        return False
    return is_on_this_machine or bool(_START_OF_A_PATH.match(word))
