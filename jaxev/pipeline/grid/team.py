"""Processes that share one run through a folder, with no leader and no barrier.

To do a piece of work, a process first makes a file that claims it. Another may claim it again if
the first is lost, or is slow. Claims only spare effort: any piece may safely be done twice.
"""

import contextlib
import json
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxev.numerics.errors import NoEstimate
from jaxev.pipeline.grid.checkpoints import write_whole
from jaxev.pipeline.grid.roll import (
    Member,
    Roll,
    create_once,
    discard_earlier_launches,
    find_seat,
    text_of,
)
from jaxev.pipeline.safety import locked

SECONDS_OF_SILENCE = 60.0
# A piece is overdue once it has taken this many times as long as any that this process has done.
_OVERDUE_RATIO = 2
# The process that locked the output for an earlier call of this launch may not have left it yet.
_SECONDS_FOR_THE_LOCK = 10.0

_log = logging.getLogger("jaxev")


class Team:
    """A process that works alone. `SharedTeam` does the same with others."""

    member = Member(rank=0, size=1)

    def once(self, duty: str, work: Callable[[], Any], prefer_first: bool = False) -> Any:
        """Have one process do some work, and give every process its result, or its error.

        Args:
            duty: A name for the work, which is the same in every process.
            work: It returns JSON values.
            prefer_first: Whether to leave it to the first process, if that is at hand.
        """
        return work()

    def took_over(self, duty: str) -> bool:
        """Whether this process has a duty from one that was lost, and which may have done part."""
        return False

    def lock(self, out: Path) -> contextlib.AbstractContextManager[None]:
        """Keep other runs from the output."""
        return locked(out)


class SharedTeam(Team):
    """One of several processes, any of which may be late, slow or lost."""

    def __init__(self, member: Member, roll: Roll) -> None:
        self.member = member
        self.roll = roll
        # The latest claim that this process has made on each piece or duty, counting from 0.
        self._attempts: dict[str, int] = {}
        self._first_seen: dict[tuple[str, int], float] = {}
        self._longest_piece = 0.0

    def once(self, duty: str, work: Callable[[], Any], prefer_first: bool = False) -> Any:
        """As `Team.once`. The work may take any time, and is taken over only from a lost process."""
        start = time.monotonic()
        while True:
            outcome = text_of(self.roll.folder / f"outcome-{duty}")
            if outcome is not None:
                return _result_of(json.loads(outcome))
            latest = self._claims().get(duty)
            if latest is None:
                is_patient = time.monotonic() - start < self.roll.patience
                is_free = not (prefer_first and is_patient and self._is_first_at_hand())
            else:
                # The allowance grows, in case it is the work itself that silences its holder.
                is_free = self.roll.is_gone(self._holder(duty, latest), 2**latest)
            # The holder may have finished, and left, since the look above.
            is_free = is_free and not (self.roll.folder / f"outcome-{duty}").exists()
            if is_free and self._claim(duty, latest):
                self._carry_out(duty, work)
            else:
                time.sleep(self.roll.interval / 4)

    def took_over(self, duty: str) -> bool:
        """As `Team.took_over`."""
        return self._attempts.get(duty, 0) > 0

    def has_begun(self, duty: str) -> bool:
        """Whether any process has claimed a duty."""
        return (self.roll.folder / f"claim-{duty}-0").exists()

    @contextlib.contextmanager
    def lock(self, out: Path) -> Iterator[None]:
        """As `Team.lock`. What earlier launches have left is then cleared away."""
        with locked(out, min(self.roll.patience, _SECONDS_FOR_THE_LOCK)):
            discard_earlier_launches(out, self.member, self.roll.folder)
            yield

    def turns(self, unfinished: Callable[[], Sequence[int]]) -> Iterator[int]:
        """The pieces that this process is to do, one by one, until all are done by someone.

        Args:
            unfinished: Gives the numbers of the pieces that are left, in the order to try them.
        """
        while pieces := unfinished():
            claims = self._claims()
            unclaimed = [piece for piece in pieces if str(piece) not in claims]
            for piece in unclaimed:
                if not self._claim(str(piece), None):
                    break
                yield from self._timed(piece)
            if unclaimed:
                continue
            overdue = [piece for piece in pieces if self._is_overdue(str(piece), claims)]
            if overdue and self._claim(str(overdue[0]), claims[str(overdue[0])]):
                yield from self._timed(overdue[0])
            else:
                time.sleep(self.roll.interval)

    def _timed(self, piece: int) -> Iterator[int]:
        start = time.monotonic()
        yield piece
        self._longest_piece = max(self._longest_piece, time.monotonic() - start)

    def _is_overdue(self, name: str, claims: dict[str, int]) -> bool:
        """The time allowed doubles with each claim, so that long work is not copied by everyone."""
        attempt = claims[name]
        if self.roll.is_gone(self._holder(name, attempt)):
            return True
        now = time.monotonic()
        waited = now - self._first_seen.setdefault((name, attempt), now)
        return waited > 2**attempt * max(self.roll.patience, _OVERDUE_RATIO * self._longest_piece)

    def _is_first_at_hand(self) -> bool:
        return self.member.rank != 0 and self.roll.has_come(0) and not self.roll.is_gone(0)

    def _claims(self) -> dict[str, int]:
        """The latest attempt at each piece or duty that has been claimed."""
        try:
            entries = os.listdir(self.roll.folder)
        except FileNotFoundError:
            raise ValueError(
                "another run has taken this output over, so this process has stopped"
            ) from None
        latest: dict[str, int] = {}
        for entry in entries:
            if entry.startswith("claim-"):
                name, _, attempt = entry.removeprefix("claim-").rpartition("-")
                latest[name] = max(int(attempt), latest.get(name, 0))
        return latest

    def _holder(self, name: str, attempt: int) -> int | None:
        """The rank that made a claim, or None if it has not signed it."""
        rank = text_of(self.roll.folder / f"claim-{name}-{attempt}")
        return int(rank) if rank else None

    def _claim(self, name: str, latest: int | None) -> bool:
        """Try to make the claim that follows the `latest`."""
        attempt = 0 if latest is None else latest + 1
        if not create_once(self.roll.folder / f"claim-{name}-{attempt}", str(self.member.rank)):
            return False
        self._attempts[name] = attempt
        if latest is not None:
            _log.warning(
                "process %s is lost or slow, so process %d takes over its work",
                self._holder(name, latest),
                self.member.rank,
            )
        return True

    def _carry_out(self, duty: str, work: Callable[[], Any]) -> None:
        """Do a duty and post its outcome, unless this process was given up for lost meanwhile."""
        try:
            outcome = {"result": work()}
        except Exception as error:
            message = f"process {self.member.rank} has stopped: {error}"
            if self._post(duty, {"error": message, "no estimate": isinstance(error, NoEstimate)}):
                raise
        else:
            self._post(duty, outcome)

    def _post(self, duty: str, outcome: dict[str, Any]) -> bool:
        if self._claims()[duty] != self._attempts[duty]:
            return False
        content = json.dumps(outcome).encode()
        write_whole(self.roll.folder / f"outcome-{duty}", lambda file: file.write(content))
        return True


def _result_of(outcome: dict[str, Any]) -> Any:
    if "error" not in outcome:
        return outcome["result"]
    if outcome["no estimate"]:
        raise NoEstimate(outcome["error"])
    raise ValueError(outcome["error"])


@contextlib.contextmanager
def join_team(out: Path, member: Member | None, patience: float | None) -> Iterator[Team]:
    """Work on an output with the other processes of a launch, or alone if there are none.

    Args:
        out: The output, beside which the processes keep a hidden folder.
        member: This process's place in the launch.
        patience: The seconds of silence after which a process counts as lost.
    """
    if member is None or member.size == 1:
        yield Team()
        return
    roll = find_seat(out, member, patience or SECONDS_OF_SILENCE)
    with roll.attending(member):
        yield SharedTeam(member, roll)
