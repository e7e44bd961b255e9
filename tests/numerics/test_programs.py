"""How much effort the compiler is asked for, and steps that run at the same time."""

import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from jaxev.numerics import threads
from jaxev.numerics.batching import batch_map
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.numerics.programs import Program, short_process, size_of


def test_a_size_counts_each_operation_once_and_its_elements_at_every_step():
    def repeated(x):
        return jax.lax.scan(lambda y, _: (jnp.sin(y) * y, None), x, length=7)[0]

    assert size_of(jax.make_jaxpr(repeated)(np.ones(100, np.float32))) == (2, 2 * 100 * 7)


def test_a_short_process_optimises_a_program_once_its_calls_would_repay_that():
    program = Program(jnp.sin)
    values = np.ones(1000, np.float32)
    assert program.work_of(1, values) == "usual"
    with short_process():
        efforts = [program.work_of(100, values) for _ in range(1000)]
        np.testing.assert_allclose(program(values), np.sin(1), rtol=1e-6)
    assert efforts == sorted(efforts)
    assert set(efforts) == {"brief", "usual"}


@pytest.mark.parametrize("family", ["gev", "gpd", "glo"])
def test_a_later_batch_compiles_nothing_for_its_hard_samples(traces, family):
    options = {"threshold": 0} if family == "gpd" else {}
    random = np.random.default_rng(0)
    quantiles = (np.arange(14) + 0.5) / 14
    easy = np.tile(jaxev.GPD(0, 1, 0.1).quantile(quantiles), (300, 1))
    hard = random.uniform(size=(300, 14)) ** random.choice([-3, 0.2], size=(300, 1))
    with collect_notes():
        assert np.all(jaxev.fit(easy, family, **options).status == jaxev.Status.OK)
        traces.clear()
        assert np.any(jaxev.fit(hard, family, **options).status != jaxev.Status.OK)
    assert not traces


@pytest.fixture
def in_threads(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    with short_process():
        yield


def test_steps_overlap_but_give_their_results_and_notes_in_order(in_threads):
    second_is_done = threading.Event()

    def first():
        assert second_is_done.wait(60)
        warn(Note.warning("first", "one"))
        return jnp.zeros(()).dtype

    def second():
        warn(Note.warning("second", "two"))
        second_is_done.set()
        return 2

    with jax.enable_x64(True), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        assert threads.concurrently(first, second) == [np.float64, 2]
    assert [str(warning.message) for warning in raised] == ["one", "two"]


def test_a_failure_stops_the_later_steps_at_their_next_batch(in_threads):
    def endless():
        for _ in range(100_000):
            batch_map(jnp.sum, (np.ones((1, 3), np.float32),), (1,))
        finished.append(True)

    finished = []
    with pytest.raises(ZeroDivisionError):
        threads.concurrently(lambda: 1 / 0, endless)
    assert not finished


def test_the_error_of_the_first_step_that_fails_is_raised(in_threads):
    with pytest.raises(ZeroDivisionError):
        threads.concurrently(lambda: 1, lambda: 1 / 0, lambda: int("a"))
