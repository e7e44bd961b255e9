"""How a grid's tiles are shared among the processes of a launch."""

import contextlib
import secrets
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxev.pipeline.grid.checkpoints import Checkpoints
from jaxev.pipeline.grid.roll import Member
from jaxev.pipeline.grid.team import SharedTeam
from jaxev.pipeline.grid.tiles import Tile, Tiling
from jaxev.pipeline.settings import Progress

# The duty of joining the chunks and writing the output. Once it has begun, no tile is wanted.
WRITING = "write"
_NAME_KEY = "jaxev/launch"
_MILLISECONDS_FOR_THE_NAME = 60_000


class Piece(NamedTuple):
    """Tiles that are claimed together, and the rank in whose share they lie."""

    owner: int
    tiles: dict[int, Tile]


class Overtaken(Exception):
    """Another process has finished the piece that this one is working on."""


def member_of_jax_distributed() -> Member | None:
    """This process's place under `jax.distributed`, or None if that is not in use."""
    if not jax.distributed.is_initialized():
        return None
    return Member(jax.process_index(), jax.process_count(), _name_of_jax_launch())


def _name_of_jax_launch() -> str:
    """A random name, which the first process to ask leaves with JAX's coordinator."""
    try:
        # JAX has no public way to its store. A launch can do without a name, if that moves.
        from jax._src.distributed import global_state

        store = global_state.client
        assert store is not None
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            store.key_value_set(_NAME_KEY, secrets.token_hex(8))
        return store.blocking_key_value_get(_NAME_KEY, _MILLISECONDS_FOR_THE_NAME)
    except (ImportError, AttributeError):
        return ""


def cut_into_pieces(tiling: Tiling, is_streamed: bool, size: int) -> list[Piece]:
    """Each rank has a share of neighbours. A piece is a tile of it, or all that is read together."""
    tiles = tiling.tiles
    pieces = []
    for rank, numbers in enumerate(np.array_split(list(tiles), size)):
        share = {number: tiles[number] for number in numbers.tolist()}
        if is_streamed:
            pieces += [Piece(rank, band_tiles) for _, band_tiles in tiling.bands(share)]
        else:
            pieces += [Piece(rank, {number: tile}) for number, tile in share.items()]
    return pieces


def _order_for(member: Member, pieces: list[Piece]) -> list[int]:
    """Its own share from the start, and then the others from the end, where their owners are not."""

    def place(number: int) -> tuple[int, int]:
        distance = (pieces[number].owner - member.rank) % member.size
        return distance, -number if distance else number

    return sorted(range(len(pieces)), key=place)


def do_share(
    team: SharedTeam,
    pieces: list[Piece],
    saved: Checkpoints,
    do_piece: Callable[[dict[int, Tile], dict[int, Tile], Callable[[], None]], None],
    report: Progress,
) -> None:
    """Do pieces until every tile has its chunk, whichever process made it.

    Args:
        team: The processes.
        pieces: All the pieces of the grid.
        saved: The chunks, which the processes share.
        do_piece: It is given a piece's tiles and those of them that are left, and saves their
            chunks. It is also given a function to call as it reads, which may raise `Overtaken`.
        report: Called with the tiles that all the processes have done, and their total.
    """
    order = _order_for(team.member, pieces)
    total = sum(len(piece.tiles) for piece in pieces)
    done: set[int] = set()

    def unfinished() -> list[int]:
        present = saved.present()
        if team.has_begun(WRITING):
            report(total, total)
            return []
        done.update(present)
        report(len(done), total)
        return [number for number in order if not present.issuperset(pieces[number].tiles)]

    for number in team.turns(unfinished):
        tiles = pieces[number].tiles
        left = {index: tile for index, tile in tiles.items() if not saved.exists(index)}

        def stop_if_overtaken(left: dict[int, Tile] = left) -> None:
            if team.has_begun(WRITING) or all(map(saved.exists, left)):
                raise Overtaken

        try:
            stop_if_overtaken()
            do_piece(tiles, left, stop_if_overtaken)
        except Overtaken:
            pass
        except Exception:
            # The folder of chunks is removed under a process that the others did not wait for.
            if not team.has_begun(WRITING):
                raise
        done.update(tiles)
        report(len(done), total)
