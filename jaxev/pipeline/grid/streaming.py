"""Files whose chunks hold whole maps, read in order of time: once, and for awkward sites twice."""

import contextlib
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Int

from jaxev.numerics.spool import Spool
from jaxev.pipeline.grid.checkpoints import write_whole
from jaxev.pipeline.grid.sifting import Piece, Sieve, SieveState, in_pieces, piece_length
from jaxev.pipeline.grid.tiles import Tile, size_of
from jaxev.records.gridded import Field

_SECONDS_BETWEEN_SAVES = 20.0
# The version of a sieve's spool and state. A stopped pass of another version is begun again.
_SIFTED_FORMAT = 2
Item = TypeVar("Item")
# A function that writes down the state that a pass has reached.
State = Callable[[], dict[str, Any]]
_PILE = "pile "


def one_ahead(items: Iterable[Item]) -> Generator[Item, None, None]:
    """The items, of which the next is read in another thread while this one is worked on."""
    source: Iterator[Any] = iter(items)
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, source, None)
        while True:
            item = coming.result()
            if item is None:
                return
            coming = reader.submit(next, source, None)
            yield item


def _read(path: Path) -> dict[str, np.ndarray]:
    """What was saved, or nothing if it is absent or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}


class Pass:
    """A spool on disk, and from time to time the state that goes with it, so as to carry on."""

    def __init__(self, path: Path, sites: Int[np.ndarray, " sites"]) -> None:
        """An earlier pass is taken up if it has these `sites`, and then `sites` are its own."""
        self.state_path = path.with_suffix(".state")
        self.saved_at = time.monotonic()
        path.parent.mkdir(exist_ok=True)
        path.touch()
        self.state = _read(self.state_path)
        is_whole = self.state and self.state["starts"][-1] <= path.stat().st_size
        if not (is_whole and np.isin(sites, self.state["sites"]).all()):
            self.state_path.unlink(missing_ok=True)
            self.state = {}
        self.sites = self.state.get("sites", sites)
        starts = self.state["starts"].tolist() if self.state else None
        self.spool = Spool(path.open("r+b"), len(self.sites), starts)

    def _save(self, starts: list[int], arrays: dict[str, Any]) -> None:
        self.spool.file.flush()
        os.fsync(self.spool.file.fileno())
        state: dict[str, Any] = arrays | {"sites": self.sites, "starts": starts}
        write_whole(self.state_path, lambda file: np.savez(file, **state))
        self.saved_at = time.monotonic()

    def run(self, steps: Iterable[State]) -> None:
        """Each step has added to the spool, and says how to write down the state that it reached."""
        reached = None
        try:
            for state in steps:
                reached = len(self.spool.starts), state
                if time.monotonic() - self.saved_at > _SECONDS_BETWEEN_SAVES:
                    self._save(self.spool.starts, state())
        finally:
            if reached is not None:
                piece_count, last_state = reached
                self._save(self.spool.starts[:piece_count], last_state())

    def close(self) -> None:
        """Close the spool's file."""
        self.spool.file.close()


def _as_arrays(so_far: SieveState) -> dict[str, Any]:
    leaves = jax.device_get(jax.tree.leaves(so_far._replace(piles={})))
    piles = {f"{_PILE}{code!r}": pile for code, pile in so_far.piles.items()}
    return {str(place): leaf for place, leaf in enumerate(leaves)} | piles


def _from_arrays(arrays: dict[str, np.ndarray], like: SieveState) -> SieveState:
    leaves, structure = jax.tree.flatten(like)
    so_far = jax.tree.unflatten(structure, [arrays[str(i)] for i in range(len(leaves))])
    piles = {}
    for name, pile in arrays.items():
        if name.startswith(_PILE):
            piles[float(name.removeprefix(_PILE))] = pile
    floors = so_far.floors._replace(position=int(so_far.floors.position))
    return so_far._replace(position=int(so_far.position), floors=floors, piles=piles)


class Band(NamedTuple):
    """Sites that are read together, and the folder for what is kept of them."""

    window: Tile
    folder: Path
    report: Callable[[int, int], object]

    def _pieces(self, field: Field, start: int, length: int) -> Iterator[Piece]:
        return one_ahead(in_pieces(field.slabs(self.window, start, length), length))

    def sift(self, field: Field, sieve: Sieve) -> tuple[SieveState, Pass]:
        """Read the band through a sieve. The result is its last state, and what it let through."""
        name = f"sifted-v{_SIFTED_FORMAT}-{sieve.length}x{sieve.padded_sites}.spool"
        this_pass = Pass(self.folder / name, np.arange(sieve.sites))
        so_far = _from_arrays(this_pass.state, sieve.start()) if this_pass.state else sieve.start()

        def steps() -> Iterator[State]:
            nonlocal so_far
            pieces = self._pieces(field, so_far.position, sieve.length)
            for reached in sieve.run(so_far, pieces, this_pass.spool):
                so_far = reached
                yield partial(_as_arrays, reached)
                self.report(reached.position, field.length)

        with _closing_on_error(this_pass):
            this_pass.run(steps())
        return so_far, this_pass

    def has_room(self, fields: Iterable[Field], sites: int) -> bool:
        """Whether the disk can hold a copy of the series of so many sites."""
        needed = sum(sites * len(field.times) * field.dtype.itemsize for field in fields)
        held = sum(path.stat().st_size for path in self.folder.glob("whole-*.spool"))
        return 1.1 * needed < shutil.disk_usage(self.folder.parent).free + held

    def copy(self, name: str, field: Field, sites: Int[np.ndarray, " sites"]) -> Pass:
        """The whole series of these sites, turned so that each can be read back on its own."""
        this_pass = Pass(self.folder / f"whole-{name}.spool", sites)
        length = piece_length(size_of(self.window) * field.runs, field.length)

        def steps() -> Iterator[State]:
            position = int(this_pass.state.get("position", 0))
            for piece in self._pieces(field, position, length):
                rows = piece.reshape(len(piece), -1, field.runs)[:, this_pass.sites]
                this_pass.spool.append(rows.transpose(1, 0, 2).reshape(len(this_pass.sites), -1))
                position += len(piece)
                yield partial(dict, position=position)
                self.report(position, field.length)

        with _closing_on_error(this_pass):
            this_pass.run(steps())
        return this_pass


@contextlib.contextmanager
def _closing_on_error(this_pass: Pass) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(this_pass.close)
        yield
        stack.pop_all()


def copied_series(this_pass: Pass, field: Field, sites: Int[np.ndarray, " sites"]) -> np.ndarray:
    """The series of sites that lie close together in a copy, as `Field.load` would give them."""
    rows = np.searchsorted(this_pass.sites, sites)
    span = this_pass.spool.joined(
        range(len(this_pass.spool)), slice(rows[0], rows[-1] + 1), field.dtype
    )
    by_run = span[rows - rows[0]].reshape(len(sites), field.length, field.runs)
    return by_run.transpose(0, 2, 1).reshape(len(sites), -1)
