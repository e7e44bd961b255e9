"""Keeping an output from harming an input, or another run. Nothing heavy is imported here."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path


def _lies_in(inner: Path, outer: Path) -> bool:
    """Whether one path is, or is under, another. Neither a link nor a letter's case can hide it."""
    routes = inner.resolve(), inner.absolute().parent.resolve() / inner.name
    for path in (place for route in routes for place in (route, *route.parents)):
        with contextlib.suppress(OSError):
            if path == outer.resolve() or path.samefile(outer):
                return True
    return False


def require_apart(outputs: Sequence[Path], inputs: Sequence[str | Path]) -> None:
    """Refuse any output that is an input, lies inside one, or contains one."""
    for output in outputs:
        for name in inputs:
            # Standard input may come from a file.
            source = Path("/dev/stdin" if name == "-" else name)
            inside = _lies_in(output, source)
            around = _lies_in(source, output)
            if inside and around:
                raise ValueError(
                    f"the output {output} is one of the inputs, which are read and not written "
                    "by jaxev; name another file"
                )
            if inside or around:
                relation = "lies inside" if inside else "contains"
                raise ValueError(
                    f"the output {output} {relation} {source}; write it somewhere else"
                )


@contextlib.contextmanager
def locked(output: Path, seconds: float = 0) -> Iterator[None]:
    """Keep other runs from an output, after waiting up to some `seconds` for one to end.

    The system lifts the lock however the process ends.
    """
    from filelock import FileLock, Timeout

    path = output.with_name(f".{output.name}.lock")
    lock = FileLock(path, timeout=seconds)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"another run is writing {output}; wait for it, or name another output"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.unlink(path)
        lock.release()


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse a path to which a NetCDF file or a Zarr store may not be written."""
    if path.suffix not in (".nc", ".zarr"):
        raise ValueError(f"the output must end in .nc or .zarr, not {path.name!r}")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} exists; use `overwrite=True` to replace it")
    if path.is_dir() and not any((path / name).is_file() for name in ("zarr.json", ".zgroup")):
        raise ValueError(f"{path} is a folder that holds no Zarr store, and will not be replaced")
