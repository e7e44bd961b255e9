"""The claims by which processes share a run. Threads, or turns in one thread, stand in for them."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxev
from jaxev.numerics.errors import NoEstimate
from jaxev.pipeline.grid import roll
from jaxev.pipeline.grid.checkpoints import Checkpoints
from jaxev.pipeline.grid.roll import Member, find_seat, is_awaited
from jaxev.pipeline.grid.team import SharedTeam, join_team
from jaxev.pipeline.settings import Execution, Reading
from jaxev.workflows.fit import WORKFLOW
from jaxev.workflows.runner import write_workflow

SHORT = 0.2
NEVER = 3600


class Forgetful(dict):
    def __setitem__(self, key, value):
        pass


@pytest.fixture(autouse=True)
def as_if_in_separate_processes(monkeypatch):
    monkeypatch.setattr(roll, "_last_numbers", Forgetful())
    monkeypatch.setattr(roll, "_MOST_SECONDS_BETWEEN_BEATS", 0.02)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out[1].nc"


def silent(out, member):
    """A process that takes its seat, and then shows no sign of life."""
    return SharedTeam(member, find_seat(out, member, NEVER))


def in_each(size, work):
    with ThreadPoolExecutor(size) as pool:
        return list(pool.map(work, range(size)))


@pytest.mark.parametrize("launch", ["", "job 1"])
def test_each_piece_and_duty_is_done_once_and_nothing_is_left_behind(out, launch):
    done = []
    duties = []

    def work(rank):
        with join_team(out, Member(rank, 6, launch), NEVER) as team:
            for piece in team.turns(lambda: sorted(set(range(50)) - set(done))):
                done.append(piece)
            return team.once("sum", lambda: duties.append(rank) or sum(done))

    assert in_each(6, work) == [1225] * 6
    assert len(duties) == 1
    assert not list(out.parent.iterdir())


def test_a_long_duty_is_not_taken_from_a_process_that_lives(out, monkeypatch):
    """The watcher's clock leaps an hour between looks, and the holder's files are dated 1970."""
    holder = find_seat(out, Member(0, 2, "job"), NEVER)
    watcher = find_seat(out, Member(1, 2, "job"), 60)
    seat = holder.folder / "seat-0"
    for hour in range(5):
        seat.write_text(str(hour))
        os.utime(seat, (0, 0))
        with monkeypatch.context() as patch:
            patch.setattr(roll.time, "monotonic", lambda hour=hour: 3600.0 * hour)
            assert not watcher.is_gone(0)
    monkeypatch.setattr(roll.time, "monotonic", lambda: 3600.0 * 5)
    assert watcher.is_gone(0)


def test_a_process_that_was_given_up_for_lost_takes_its_successors_result(out):
    def work_and_be_overtaken():
        with join_team(out, Member(1, 2, "job"), SHORT) as successor:
            assert successor.once("write", lambda: "second") == "second"
            assert successor.took_over("write")
        raise OSError("the chunks have gone")

    assert silent(out, Member(0, 2, "job")).once("write", work_and_be_overtaken) == "second"


def test_the_piece_of_a_process_that_failed_is_taken_at_once(out, caplog):
    with pytest.raises(MemoryError), join_team(out, Member(0, 2, "job"), NEVER) as team:
        for _ in team.turns(lambda: [7]):
            raise MemoryError
    with join_team(out, Member(1, 2, "job"), NEVER) as team:
        assert next(team.turns(lambda: [7])) == 7
    assert caplog.messages == ["process 0 is lost or slow, so process 1 takes over its work"]


@pytest.mark.parametrize("kind", [NoEstimate, ValueError])
def test_the_error_of_a_duty_reaches_every_process(out, kind):
    def fail():
        raise kind("too short")

    for rank, message in enumerate(["^too short", "process 0 has stopped: too short"]):
        with (
            pytest.raises(kind, match=message),
            join_team(out, Member(rank, 2, "job"), NEVER) as team,
        ):
            team.once("write", fail)


def test_the_first_process_prints_if_it_is_at_hand(out):
    both_have_come = threading.Barrier(2)

    def work(rank):
        with join_team(out, Member(rank, 2, "job"), NEVER) as team:
            both_have_come.wait()
            if rank == 0:
                threading.Event().wait(SHORT)
            return team.once("print", lambda: rank, prefer_first=True)

    assert in_each(2, work) == [0, 0]


@pytest.mark.parametrize("first, second", [("", ""), ("job 1", "job 2")])
def test_a_new_launch_takes_nothing_from_one_that_was_killed(out, first, second):
    killed = silent(out, Member(0, 2, first))
    killed.once("open", lambda: "stale")
    # Rank 1 never came to the first launch, so its seat there is free.
    for rank in (1, 0):
        with join_team(out, Member(rank, 2, second), SHORT) as team, team.lock(out):
            assert team.once("open", lambda: "fresh") == "fresh"
    assert not list(out.parent.iterdir())
    with pytest.raises(ValueError, match="another run has taken this output over"):
        killed.once("write", pytest.fail)


def test_only_a_process_that_has_yet_to_come_is_awaited(out):
    with join_team(out, Member(0, 2, "job"), NEVER):
        pass
    assert is_awaited(out, Member(1, 2, "job"))
    assert not is_awaited(out, Member(0, 2, "job"))
    assert not is_awaited(out, Member(1, 2, "another job"))


def test_a_chunk_that_strays_into_a_later_run_is_never_used(tmp_path):
    earlier = Checkpoints(tmp_path / "chunks", {"settings": 1}, restart=False)
    later = Checkpoints(tmp_path / "chunks", {"settings": 2}, restart=True)
    earlier.store(0, {"level": np.ones(3)})
    earlier.remove_if_ours()
    with pytest.raises(ValueError, match="another run has put a chunk"):
        later.load(0, "level")
    # This is a chunk as earlier releases wrote it, with no stamp.
    np.savez(later.folder / "1.npz", level=np.ones(3))
    later.discard_unusable(["level"])
    assert later.present() == {1}


def test_processes_may_read_copies_of_the_input_but_must_do_the_same_work(tmp_path):
    hindcast = jaxev.simulate_hindcast((2, 3), 3)[["hs"]]
    hindcast.to_netcdf(tmp_path / "first.nc")
    shutil.copy2(tmp_path / "first.nc", tmp_path / "copy.nc")
    # Only its time could show that a large file differs in the middle.
    os.utime(shutil.copy(tmp_path / "first.nc", tmp_path / "stale.nc"), (1e9, 1e9))
    hindcast.assign(hs=hindcast.hs.copy(data=2 * hindcast.hs)).to_netcdf(tmp_path / "other.nc")
    out = tmp_path / "out.nc"

    def write(rank, name, periods="100"):
        options = WORKFLOW.options(
            model="exponential", method="pwm", interval="none", periods=periods
        )
        with join_team(out, Member(rank, 5, "job"), NEVER) as team:
            execution = Execution(team=team)
            return write_workflow(WORKFLOW, tmp_path / name, out, options, Reading(), execution)

    assert write(0, "first.nc") == write(1, "copy.nc")
    with pytest.raises(ValueError, match="has other input"):
        write(2, "other.nc")
    with pytest.raises(ValueError, match="has other settings"):
        write(3, "first.nc", periods="50")
    with pytest.raises(ValueError, match=r"has other input.*cp -p"):
        write(4, "stale.nc")


def test_a_launch_with_no_name_does_not_join_one_that_finished_long_ago(out):
    with join_team(out, Member(0, 2), NEVER) as team:
        team.once("write", lambda: "old")
    os.utime(team.roll.folder / "finished", (1e9, 1e9))
    with join_team(out, Member(1, 2), NEVER) as team:
        assert team.once("write", lambda: "new") == "new"


@pytest.mark.parametrize("patience", [0, -1, np.nan])
def test_patience_is_a_positive_time(patience):
    with pytest.raises(ValueError, match="seconds above 0"):
        jaxev.write_grid("in.nc", "out.nc", patience=patience)
