"""Where results that are costly to make, and safe to delete, are kept between runs."""

import contextlib
import os
from pathlib import Path

import platformdirs

COMPILED = "compiled"
CRITICAL_VALUES = "critical-values"
STUDY_PARTS = "study-parts"
MOST_BYTES = 500 * 10**6
# Only files with these names are ever deleted, since the folder may also hold a user's own.
_ENTRIES = (f"{COMPILED}/*-cache", f"{CRITICAL_VALUES}-*/*.npz", f"{STUDY_PARTS}/*.nc")
# An earlier release kept pickled programs under these names. Nothing reads them.
_OBSOLETE = f"{COMPILED}/*.program"


def cache_folder() -> Path | None:
    """Return `JAXEV_CACHE_DIR`, or the user's cache folder; or None if the variable is empty."""
    folder = os.environ.get("JAXEV_CACHE_DIR")
    if folder is None:
        return platformdirs.user_cache_path("jaxev")
    return Path(folder) if folder else None


def trim_cache(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `most_bytes`.

    JAX's own limit is not used. It covers only compiled code, takes a lock for every read, and
    stops caching for good once it meets an entry that was written without the limit.
    """
    for path in folder.glob(_OBSOLETE):
        _delete(path)
    entries = []
    for pattern in _ENTRIES:
        for path in folder.glob(pattern):
            # Another run may be trimming too.
            with contextlib.suppress(OSError):
                status = path.stat()
                last_used = max(status.st_atime, status.st_mtime)
                entries.append((last_used, status.st_size, path))
    total_bytes = 0
    for _, size, path in sorted(entries, reverse=True):
        total_bytes += size
        if total_bytes > most_bytes:
            _delete(path)


def _delete(path: Path) -> None:
    """Delete a file if possible. A cache that cannot be changed must not stop a run."""
    with contextlib.suppress(OSError):
        path.unlink()
