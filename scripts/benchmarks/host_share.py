"""The seconds for which a grid's run waits on its devices, and those of its work on the host.

Run as `python -m benchmarks.host_share SOURCE OUT`. Every thread's stack is sampled during a second
run, when nothing is left to compile. All work that is not reading or a call to the devices is the
host's: candidates, storms and years, the checks, the checkpoints and the output. It counts in full,
even where it is done beside other work. The time in `batch_map` counts as the devices'.
"""

import collections
import sys
import threading
import time
import traceback
import warnings
from concurrent.futures import thread as thread_pool
from types import FrameType

import jaxev
from jaxev.numerics import batching
from jaxev.records import compressed_chunks, gridded

SECONDS_BETWEEN_SAMPLES = 0.001


def activity(frame: FrameType) -> str:
    """What a thread is doing, judged by the modules on its stack."""
    modules = [caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame)]
    if gridded.__name__ in modules or compressed_chunks.__name__ in modules:
        return "reading"
    if modules[0].startswith("jax.") or batching.__name__ in modules:
        return "devices"
    is_waiting = modules[0] in (threading.__name__, thread_pool.__name__)
    is_ours = any(name.startswith("jaxev.") for name in modules)
    return "host" if is_ours and not is_waiting else "idle"


def sample(seconds: collections.Counter, is_done: threading.Event) -> None:
    last = time.perf_counter()
    while not is_done.wait(SECONDS_BETWEEN_SAMPLES):
        activities = [activity(frame) for frame in sys._current_frames().values()]
        now = time.perf_counter()
        seconds["devices"] += (now - last) * ("devices" in activities)
        seconds["host"] += (now - last) * activities.count("host")
        last = now


def main(source: str, out: str) -> None:
    warnings.simplefilter("ignore")
    jaxev.write_grid(source, out, "hs", periods=[100], overwrite=True)
    # Otherwise Python code would be sampled too seldom, since it holds the interpreter's lock.
    sys.setswitchinterval(SECONDS_BETWEEN_SAMPLES / 5)
    seconds = collections.Counter()
    is_done = threading.Event()
    sampler = threading.Thread(target=sample, args=(seconds, is_done))
    sampler.start()
    try:
        jaxev.write_grid(source, out, "hs", periods=[100], overwrite=True)
    finally:
        is_done.set()
        sampler.join()
    print(seconds["devices"], seconds["host"])


if __name__ == "__main__":
    main(*sys.argv[1:])
