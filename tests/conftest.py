import gc
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from hypothesis import Phase, settings

import jaxev
from jaxev.cli.main import main
from jaxev.cli.startup import favour_quick_compilation

# Most of the suite's time goes to tracing and compiling, and its workers already fill the cores.
favour_quick_compilation()
os.environ["XLA_FLAGS"] = (
    os.environ.get("XLA_FLAGS", "") + " --xla_cpu_parallel_codegen_split_count=1"
)
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache for the run, shared by its workers and subprocesses, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    compiled = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(folder / "compiled"))
    jax.config.update("jax_compilation_cache_dir", compiled)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXEV_CACHE_DIR", str(folder))
        patch.setenv("JAX_COMPILATION_CACHE_DIR", compiled)
        # How long a run takes must not change what it prints.
        patch.setattr("jaxev.cli.progress.SECONDS_BETWEEN_LINES", 3600)
        yield folder


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """Each compiled program maps memory, and Linux ends a process at 65,530 maps."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With the real records at hand, a test of them must run."""
    report = yield
    on_data = os.environ.get("JAXEV_TEST_DATA") and "data" in getattr(item, "fixturenames", ())
    if report.skipped and on_data:
        report.outcome, report.longrepr = (
            "failed",
            f"this test may not be skipped: {report.longrepr}",
        )
    return report


@pytest.fixture(scope="session")
def data():
    if not (folder := os.environ.get("JAXEV_TEST_DATA")):
        pytest.skip("set JAXEV_TEST_DATA to the folder of real records")
    return Path(folder)


@pytest.fixture(scope="session")
def expected(data):
    return json.loads((data / "expected.json").read_text())


@pytest.fixture(scope="session")
def goda():
    return jaxev.goda_sample()


@pytest.fixture
def unoptimised():
    """For tests whose large programs take much longer to compile than to run."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def command(capsys):
    """Run the command line in this process: (exit status, standard output, standard error)."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def python():
    """Run a fresh interpreter, and return what it prints."""

    def run(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def traces():
    """A list that grows by one for each function that JAX lowers for compilation."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
