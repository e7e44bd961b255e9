"""The seconds that a grid's run waits for its devices, and those that it works on the host.

Run as `python host_share.py SOURCE OUT`. The main thread's stack is sampled during a second run,
when nothing is left to compile. All that is not reading or a call to the devices is the host's:
the gathering of candidates, storms and years, the checks, the checkpoints and the output.
"""

import collections
import sys
import threading
import time
import traceback
import warnings
from types import FrameType

import jaxev
from jaxev.numerics import batching
from jaxev.pipeline.grid import streaming

SECONDS_BETWEEN_SAMPLES = 0.001


def activity(frame: FrameType) -> str:
    """What a thread is doing, judged by the modules on its stack."""
    modules = [caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame)]
    innermost_own = next((name for name in modules if name.startswith("jaxev.")), "")
    is_waiting = modules[0] == threading.__name__
    if is_waiting and innermost_own == streaming.__name__:
        return "reading"
    if modules[0].startswith("jax.") or batching.__name__ in modules:
        return "devices"
    return "host"


def sample(thread: int, seconds: collections.Counter, is_done: threading.Event) -> None:
    last = time.perf_counter()
    while not is_done.wait(SECONDS_BETWEEN_SAMPLES):
        now = time.perf_counter()
        seconds[activity(sys._current_frames()[thread])] += now - last
        last = now


def main(source: str, out: str) -> None:
    warnings.simplefilter("ignore")
    jaxev.write_grid(source, out, "hs", periods=[100], overwrite=True)
    # Otherwise Python code would be sampled too seldom, since it holds the interpreter's lock.
    sys.setswitchinterval(SECONDS_BETWEEN_SAMPLES / 5)
    seconds = collections.Counter()
    is_done = threading.Event()
    sampler = threading.Thread(target=sample, args=(threading.get_ident(), seconds, is_done))
    sampler.start()
    try:
        jaxev.write_grid(source, out, "hs", periods=[100], overwrite=True)
    finally:
        is_done.set()
        sampler.join()
    print(seconds["devices"], seconds["host"])


if __name__ == "__main__":
    main(*sys.argv[1:])
