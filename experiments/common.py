"""What the studies share: their command line, and where their tables and figures go."""

import argparse
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd


@contextmanager
def study(name: str, description: str | None, **extra: int) -> Iterator[argparse.Namespace]:
    """Read the options, make the output folder, and report time and memory at the end."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the script")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output" / name)
    for option, default in extra.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    yield options
    usage = resource.getrusage(resource.RUSAGE_SELF)
    spent = f"{time.perf_counter() - start:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU)"
    print(f"\n{spent}, peak memory {usage.ru_maxrss / 2**20:.2f} GB; files in {options.out}")


def show(table: pd.DataFrame, title: str, path: Path, digits: int = 2) -> None:
    """Print a table, and save it in full precision."""
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
    table.to_csv(path)
