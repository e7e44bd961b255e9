"""Which processes of a launch have come, and which are still alive, as told by a shared folder.

Each process takes a seat, which is a file that it rewrites every second or so. Another counts it as
lost once that file has stayed the same for too long by its own clock, so clocks need not agree. The
file is opened for each look, which makes NFS fetch it afresh.
"""

import contextlib
import glob
import hashlib
import itertools
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxev import __version__
from jaxev.numerics.drafts import discard_folder

_MOST_SECONDS_BETWEEN_BEATS = 1.0
_FINISHED = "finished"
# A process that comes this long after a launch with no name has finished is taken for a new one's.
_SECONDS_TO_COME_LATE = 600
# The last launch that this process has joined, by the stem of its folder's path.
_last_numbers: dict[Path, int] = {}


class Member(NamedTuple):
    """One of the processes that were started together.

    Attributes:
        rank: Its number, from 0.
        size: How many were started.
        launch: A name that they share and that no other launch has, or "" if none is known.
    """

    rank: int
    size: int
    launch: str = ""


def create_once(path: Path, text: str) -> bool:
    """Make a file unless it exists. Of several processes that try, just one is told True."""
    try:
        with path.open("x") as file:
            file.write(text)
    except FileExistsError:
        return False
    return True


def text_of(path: Path) -> str | None:
    """What a file holds, or None if it cannot be read."""
    try:
        return path.read_text()
    except OSError:
        return None


class Roll:
    """The seats of one launch, as one process sees them."""

    def __init__(self, folder: Path, patience: float) -> None:
        """`patience` is the silence, in seconds, after which a process counts as lost."""
        self.folder = folder
        self.patience = patience
        self.interval = min(_MOST_SECONDS_BETWEEN_BEATS, patience / 10)
        self._last_beats: dict[int | None, tuple[str | None, float]] = {}

    def _seat(self, rank: int | None) -> Path:
        return self.folder / f"seat-{rank}"

    def has_come(self, rank: int) -> bool:
        """Whether a process has taken its seat."""
        return self._seat(rank).exists()

    def is_gone(self, rank: int | None, allowance: int = 1) -> bool:
        """Whether a process has left, or been silent for so many times the patience.

        None is never heard from.
        """
        if (self.folder / f"left-{rank}").exists():
            return True
        beat = text_of(self._seat(rank))
        now = time.monotonic()
        last_beat, since = self._last_beats.setdefault(rank, (beat, now))
        if beat != last_beat:
            self._last_beats[rank] = beat, now
            return False
        return now - since > allowance * self.patience

    def is_abandoned(self) -> bool:
        """Whether all who came have gone, long ago or with the work undone.

        It watches until it knows.
        """
        with contextlib.suppress(FileNotFoundError):
            return time.time() - (self.folder / _FINISHED).stat().st_mtime > _SECONDS_TO_COME_LATE
        ranks = [int(seat.name.removeprefix("seat-")) for seat in self.folder.glob("seat-*")]
        first_beats = [text_of(self._seat(rank)) for rank in ranks]
        while ranks and not (self.folder / _FINISHED).exists():
            gone = [self.is_gone(rank) for rank in ranks]
            if all(gone):
                return not (self.folder / _FINISHED).exists()
            if [text_of(self._seat(rank)) for rank in ranks] != first_beats:
                break
            time.sleep(self.interval)
        return False

    def take_seat(self, rank: int) -> bool:
        """Take a seat, and say whether it was free."""
        try:
            return create_once(self._seat(rank), "0")
        except FileNotFoundError:
            return False

    @contextlib.contextmanager
    def attending(self, member: Member) -> Iterator[None]:
        """Show signs of life, and then leave. The last of all to leave removes the folder."""
        is_leaving = threading.Event()

        def beat() -> None:
            for count in itertools.count(1):
                if is_leaving.wait(self.interval):
                    return
                # A folder that has gone is noticed by the thread that does the work.
                with contextlib.suppress(OSError), self._seat(member.rank).open("r+") as seat:
                    seat.write(str(count))

        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        try:
            yield
            with contextlib.suppress(OSError):
                (self.folder / _FINISHED).touch()
        finally:
            is_leaving.set()
            heart.join()
            with contextlib.suppress(OSError):
                (self.folder / f"left-{member.rank}").touch()
                if len(list(self.folder.glob("left-*"))) == member.size:
                    discard_folder(self.folder)


def _stem(out: Path, member: Member) -> Path:
    """The path of this launch's folders, but for a last number."""
    description = f"{__version__} {member.size} {member.launch}"
    key = hashlib.sha256(description.encode()).hexdigest()[:12]
    return out.absolute().with_name(f".{out.name}.launch-{key}-")


def _numbered_folders(stem: Path) -> dict[int, Path]:
    folders = stem.parent.glob(f"{glob.escape(stem.name)}*")
    by_number = {int(folder.name.removeprefix(stem.name)): folder for folder in folders}
    return dict(sorted(by_number.items()))


def is_awaited(out: Path, member: Member) -> bool:
    """Whether others of this launch have begun on an output, and so may have written it already."""
    folders = _numbered_folders(_stem(out, member)).values()
    return any(not (folder / f"seat-{member.rank}").exists() for folder in folders)


def find_seat(out: Path, member: Member, patience: float) -> Roll:
    """Take a seat among the others of this launch, or be the first.

    A rank comes once in a launch. So a process whose seat is taken belongs to a later one, even if
    the launcher gives no name to tell them apart.
    """
    stem = _stem(out, member)
    passed = _last_numbers.get(stem, 0)
    while True:
        later = [number for number in _numbered_folders(stem) if number > passed]
        number = min(later, default=passed + 1)
        roll = Roll(stem.with_name(f"{stem.name}{number}"), patience)
        if not later:
            roll.folder.mkdir(exist_ok=True)
        is_ours = not roll.has_come(member.rank) and (member.launch or not roll.is_abandoned())
        if is_ours and roll.take_seat(member.rank):
            _last_numbers[stem] = number
            return roll
        passed = number


def discard_earlier_launches(out: Path, member: Member, own_folder: Path) -> None:
    """Remove what launches that lost a process have left. Call it with the output locked."""
    stem = _stem(out, member)
    for name in os.listdir(out.parent):
        if not name.startswith(f".{out.name}.launch-") or name == own_folder.name:
            continue
        # A slow process of this launch may still be at an earlier call with the same output.
        if not (member.launch and name.startswith(stem.name)):
            discard_folder(out.with_name(name))
