"""Notes as data: their order, their merging, their spelling and their threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jaxev import JaxevWarning
from jaxev.numerics.notes import Note, collect_notes, merge_notes, warn
from jaxev.numerics.spelling import spell, spelt_as_flags

LULL = Note.warning("long_lull", "a lull is taken as an outage", "give `years=`")
SPIKE = Note.serious("spike", "the largest value may be a spike")
SEASON = Note.info("season", "the levels are for one season")


def test_serious_notes_come_first_and_repeats_are_dropped():
    assert merge_notes([SEASON, LULL, SPIKE, LULL]) == [SPIKE, LULL, SEASON]


def test_like_notes_pool_their_sites():
    sites = np.arange(5)
    (merged,) = merge_notes([LULL.at(sites == 3), LULL.at(sites < 2), LULL.at(sites == 1)])
    assert merged.sites.positions == (0, 1, 3)
    assert merged.message == "at 3 of 5 sites, a lull is taken as an outage; give `years=`"


def test_an_uncollected_note_is_a_warning_at_the_callers_line():
    with pytest.warns(JaxevWarning, match="may be a spike") as caught:
        warn(SPIKE)
    assert caught[0].message.note == SPIKE
    assert caught[0].filename == __file__


def test_threads_keep_their_own_notes():
    both_inside = threading.Barrier(2)

    def collect(note):
        with collect_notes() as notes:
            both_inside.wait()
            warn(note)
            both_inside.wait()
        return notes

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(collect, [LULL, SPIKE])) == [[LULL], [SPIKE]]


FLAGS = {
    "min_coverage": "--min-coverage",
    "model": "--model",
    "keep_flagged": "--keep-flagged",
    "months": "--months",
    "companions": "--with",
}


@pytest.mark.parametrize(
    ("written", "flagged"),
    [
        ("give `min_coverage=`", "give --min-coverage"),
        ('use `model="gpd"` or `keep_flagged=True`', "use --model gpd or --keep-flagged"),
        ("as with `months=[12, 1]`", "as with --months 12 1"),
        ("name it with `companions=`", "name it with --with"),
        ("call `jaxev.fit` with x=1", "call `jaxev.fit` with x=1"),
    ],
)
def test_an_option_is_an_argument_in_python_and_a_flag_on_the_command_line(written, flagged):
    assert spell(written) == written
    with spelt_as_flags(FLAGS):
        assert spell(written) == flagged


def test_a_command_gives_no_advice_on_a_flag_that_it_lacks():
    with spelt_as_flags(FLAGS):
        assert spell("too few; give `years=`; or `months=`") == "too few; or --months"


def test_a_study_has_its_keys_as_in_python_and_its_flags_as_flags():
    with spelt_as_flags({"overwrite": "--overwrite"}, has_keys=True):
        assert spell("no; give `years=` or `overwrite=True`") == "no; give `years=` or --overwrite"
