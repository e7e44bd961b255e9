"""Timing, memory and printing, shared by the workloads."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Options(NamedTuple):
    float32: bool
    quick: bool

    def given(self, values: np.ndarray):
        """Input in the chosen precision."""
        return jnp.asarray(values, jnp.float32) if self.float32 else values

    def size(self, full: int) -> int:
        return max(2, full // 20) if self.quick else full


class Timing(NamedTuple):
    seconds: float
    setup: float  # what the first call cost beyond a later one: compiling, and any simulation


def once(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def timed(function: Callable[[], object], repeats: int = 3) -> Timing:
    first, best = once(function), min(once(function) for _ in range(repeats))
    return Timing(best, max(first - best, 0))


def best_in_turn(*functions: Callable[[], object], repeats: int) -> list[float]:
    """For close rivals: taking turns gives each the same share of a shared machine's slow spells."""
    return np.min([[once(f) for f in functions] for _ in range(repeats)], axis=0).tolist()


# A child's peak memory starts at its parent's, so a small process in between does the measuring.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print("\\n", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments: object, **environment: str) -> tuple[float, float, str]:
    """Seconds, peak gigabytes and output of a fresh Python process."""
    start = time.perf_counter()
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment, check=True
    )
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return (
        time.perf_counter() - start,
        int(peak) / (2**30 if sys.platform == "darwin" else 2**20),
        output,
    )


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("us", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def line(label: str, figure: str, remark: str = "") -> None:
    print(f"  {label:<50}{figure:>14}  {remark}", flush=True)


def own(label: str, timing: Timing, count: int = 1) -> float:
    line(label, duration(timing.seconds / count), f"first call {timing.setup:.1f} s more")
    return timing.seconds / count


def peer(label: str, seconds: float, ours: float) -> None:
    line(
        f"  {label}",
        duration(seconds),
        f"{seconds / ours:,.{0 if seconds > 20 * ours else 2}f} times as long",
    )
