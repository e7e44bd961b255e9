"""The finished chunks of a run, kept so that it can carry on after a stop."""

import contextlib
import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxev.numerics.drafts import DRAFT_PREFIX, discard_folder, draft_of

# A fingerprint reads this much from each end of a file.
_SAMPLED_BYTES = 2**20
# The file that says which run a folder's chunks come from.
_MANIFEST = "manifest.json"
# It starts the name of an empty array in each chunk, which goes on with a digest of the run's
# identity. A process that was given up for lost may wake, and save a chunk among a later run's.
_STAMP = "jaxev run "


def fingerprint(paths: Sequence[Path], to_the_second: bool = False) -> str:
    """A digest of each file's size, time and two ends. Hashing all would double the reading.

    With times `to_the_second`, it is the same for a copy that keeps them, on any file system.
    """
    digest = hashlib.sha256()
    for path in paths:
        for file in _files_in(path):
            status = file.stat()
            changed_at = status.st_mtime_ns // 10**9 if to_the_second else status.st_mtime_ns
            digest.update(f"{file.relative_to(path)} {status.st_size} {changed_at}".encode())
        if path.is_file():
            with path.open("rb") as stream:
                digest.update(stream.read(_SAMPLED_BYTES))
                stream.seek(max(0, path.stat().st_size - _SAMPLED_BYTES))
                digest.update(stream.read())
    return digest.hexdigest()


def _files_in(path: Path) -> list[Path]:
    """The files at any depth in a folder, such as a Zarr store; or a file by itself."""
    if not path.is_dir():
        return [path]
    return sorted(entry for entry in path.rglob("*") if entry.is_file())


def write_whole(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Call `write` with a draft file, which takes the place of `path` once it is on the disk."""
    with draft_of(path) as draft, open(draft, "wb") as file:
        write(file)
        file.flush()
        os.fsync(file.fileno())


def stored_identity(folder: Path) -> dict[str, Any]:
    """The identity of the run whose chunks a folder holds. It is empty if none can be read."""
    try:
        return dict(json.loads((folder / _MANIFEST).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _holds_more_than_drafts(folder: Path) -> bool:
    if not folder.exists():
        return False
    return any(not entry.name.startswith(DRAFT_PREFIX) for entry in folder.iterdir())


def differences(one: dict[str, Any], other: dict[str, Any]) -> str:
    """In what two identities differ, such as "input and settings"; or "" if they are the same."""
    return " and ".join(key for key in one | other if one.get(key) != other.get(key))


def _digest_of(identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


class Checkpoints:
    """A folder of chunks, which all come from the run that `identity` describes."""

    def __init__(self, folder: Path, identity: dict[str, Any] | None, restart: bool) -> None:
        """Open the folder of an earlier run, or make a new one.

        Args:
            folder: Where the chunks are kept.
            identity: All that determines the results, as JSON values; or None if another process
                has already prepared the folder.
            restart: Whether to discard the chunks of an earlier run.

        Raises:
            ValueError: If the folder holds the chunks of a different run, or other files.
        """
        self.folder = folder
        manifest = folder / _MANIFEST
        self.digest = _digest_of(stored_identity(folder) if identity is None else identity)
        if identity is None:
            return
        if manifest.exists() and (restart or self.is_empty):
            self.remove()
        if manifest.exists():
            self._require_same(identity)
            return
        if _holds_more_than_drafts(folder):
            raise ValueError(f"{folder} is in the way, and holds no chunks of jaxev's; move it")
        folder.mkdir(exist_ok=True)
        write_whole(manifest, lambda file: file.write(json.dumps(identity).encode()))

    @classmethod
    def prepared(cls, folder: Path, identity: dict[str, Any]) -> "Checkpoints":
        """The folder that another process has prepared for this `identity`."""
        saved = cls(folder, None, restart=False)
        saved.digest = _digest_of(identity)
        return saved

    def private_to(self, rank: int) -> "Checkpoints":
        """A folder within for one process's passes along time, which no two may share."""
        folder = self.folder / f"band-of-process-{rank}-{self.digest}"
        folder.mkdir(exist_ok=True)
        return Checkpoints(folder, None, restart=False)

    def _require_same(self, identity: dict[str, Any]) -> None:
        """Raise an error that names what differs, unless the folder is of this same run."""
        changed = differences(identity, stored_identity(self.folder))
        if changed:
            raise ValueError(
                f"{self.folder} holds chunks from a run with other {changed}; "
                "repeat that command to finish it, or use `restart=True` to discard them"
            )

    def _path(self, index: int) -> Path:
        return self.folder / f"{index}.npz"

    @property
    def is_empty(self) -> bool:
        """Whether no work has been kept yet."""
        has_chunks = any(self.folder.glob("*.npz"))
        has_started_pass = any(self.folder.glob("band-*/**/*.state"))
        return not has_chunks and not has_started_pass

    def exists(self, index: int) -> bool:
        """Whether a tile has a chunk, which is not looked into."""
        return self._path(index).exists()

    def present(self) -> set[int]:
        """The tiles that have a chunk, which is not looked into."""
        try:
            names = os.listdir(self.folder)
        except FileNotFoundError:
            return set()
        stems = [name.removesuffix(".npz") for name in names if name.endswith(".npz")]
        return {int(stem) for stem in stems if stem.isdecimal()}

    def discard_unusable(self, names: Collection[str]) -> None:
        """Delete each chunk that `has` would refuse, so that any which exists can be trusted."""
        for index in self.present():
            if not self.has(index, names):
                self._path(index).unlink(missing_ok=True)

    def _is_of_another_run(self, stored_names: Iterable[str]) -> bool:
        """Earlier releases did not stamp their chunks."""
        stamps = [name for name in stored_names if name.startswith(_STAMP)]
        return stamps not in ([], [_STAMP + self.digest])

    def has(self, index: int, names: Collection[str] = ()) -> bool:
        """Whether a chunk is there, undamaged, and with an array for each of the `names`."""
        try:
            with zipfile.ZipFile(self._path(index)) as archive:
                stored_names = {name.removesuffix(".npy") for name in archive.namelist()}
                if self._is_of_another_run(stored_names):
                    return False
                return stored_names >= set(names) and archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def store(self, index: int, arrays: dict[str, Any]) -> None:
        """Keep a tile's arrays."""
        stamped: dict[str, Any] = arrays | {_STAMP + self.digest: np.empty(0)}
        try:
            write_whole(self._path(index), lambda file: np.savez(file, **stamped))
        except OSError as error:
            # The user knows the folder, but not the name of the draft.
            raise OSError(error.errno, error.strerror, str(self.folder)) from None

    def load(self, index: int, name: str) -> np.ndarray:
        """One of a tile's arrays."""
        return self.load_all(index, [name])[name]

    def load_all(self, index: int, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Several of a tile's arrays."""
        with np.load(self._path(index)) as archive:
            if self._is_of_another_run(archive.files):
                raise ValueError(
                    f"another run has put a chunk in {self.folder}; "
                    "see that it has stopped, and then repeat this command"
                )
            return {name: archive[name] for name in names}

    def texts(self, name: str, indices: Iterable[int]) -> list[str]:
        """The distinct texts that these chunks hold under a name."""
        texts = set()
        for index in indices:
            with contextlib.suppress(KeyError):
                texts.add(str(self.load(index, name)))
        return sorted(texts)

    def remove(self) -> None:
        """Delete the folder and all its chunks."""
        # The manifest goes last, so that a folder half removed is still known as ours.
        for chunk in self.folder.glob("*.npz"):
            chunk.unlink(missing_ok=True)
        for band in self.folder.glob("band-*"):
            shutil.rmtree(band, ignore_errors=True)
        discard_folder(self.folder)

    def remove_if_ours(self) -> None:
        """Delete the folder, unless it has gone, or a later run has made it afresh."""
        if _digest_of(stored_identity(self.folder)) == self.digest:
            self.remove()
