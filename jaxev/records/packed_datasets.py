"""NetCDF inside zip or gzip, unpacked to files so that it can be streamed like any other."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

from jaxev.numerics.notes import Note, warn
from jaxev.records.archives import NETCDF_MARKS, is_packed, unpack
from jaxev.records.containers import Source, load


def dataset_paths(source: Source) -> list[Path]:
    """The path itself; or for an archive, those of unpacked copies of its NetCDF files.

    The copies last until the process ends, since lazy arrays go on reading them.

    Raises:
        ValueError: If an archive is damaged, holds no NetCDF, or unpacks beyond a limit.
    """
    path = Path(source)
    if not is_packed(path):
        return [path]
    status = path.stat()
    copies, left_out = _unpacked(path.resolve(), (status.st_size, status.st_mtime_ns))
    for name in left_out:
        text = f"{name} in the archive is not NetCDF as other files there are, and is left out"
        warn(Note.warning("file_left_out", text))
    if not copies:
        raise ValueError("the archive holds no NetCDF")
    return list(copies)


@functools.cache
def _unpacked(path: Path, version: tuple[int, int]) -> tuple[list[Path], list[str]]:
    """Copies of the NetCDF members, and the others' names. A new `version` is unpacked anew."""
    folder = Path(tempfile.mkdtemp(prefix="jaxev-unpacked-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copies: list[Path] = []
    left_out = []
    for member in unpack(load(path).content):
        if not member.content.startswith(NETCDF_MARKS):
            left_out.append("/".join(member.names))
            continue
        # A member's own name is not used, since it could lead outside the folder.
        copy = folder / f"{len(copies)}.nc"
        copy.write_bytes(member.content)
        copies.append(copy)
    return copies, left_out
