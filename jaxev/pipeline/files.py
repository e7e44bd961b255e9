"""Writing a Dataset so that a file is either whole or not there."""

import errno
import os
from pathlib import Path
from typing import TYPE_CHECKING

from jaxev.numerics.drafts import draft_folder
from jaxev.pipeline.safety import check_destination
from jaxev.records.library_warnings import ignore_warnings

if TYPE_CHECKING:
    import xarray as xr


def write_dataset(
    dataset: "xr.Dataset", path: Path, overwrite: bool, scratch: Path | None = None
) -> None:
    """Write NetCDF or Zarr as a draft, and move it into place only when it is whole.

    Args:
        dataset: What to write.
        path: A name that ends in .nc or .zarr.
        overwrite: Whether to replace what is there.
        scratch: The folder for the draft. By default it is that of the `path`.
    """
    check_destination(path, overwrite)
    with draft_folder(scratch or path.parent) as folder:
        draft = folder / f"new{path.suffix}"
        try:
            _write(dataset, draft)
        except RuntimeError as error:
            # This is all that the NetCDF library says of a full disk.
            reason = f"could not be written; is the disk full? ({error})"
            raise OSError(errno.EIO, reason, str(path)) from None
        except OSError as error:
            reason = f"could not be written: {error.strerror}"
            raise OSError(error.errno, reason, str(path)) from None
        check_destination(path, overwrite)
        _move_into_place(draft, path)


def _write(dataset: "xr.Dataset", path: Path) -> None:
    import dask

    with dask.config.set(scheduler="synchronous"), ignore_warnings(Warning):
        if path.suffix == ".zarr":
            dataset.to_zarr(path)
        else:
            dataset.to_netcdf(path, engine="netcdf4")


def _move_into_place(draft: Path, path: Path) -> None:
    """A folder cannot be replaced in one step, so what is there is first put by."""
    put_by = draft.with_name("old")
    if path.is_dir() or (draft.is_dir() and path.exists()):
        path.rename(put_by)
    try:
        os.replace(draft, path)
    except OSError:
        if put_by.exists():
            put_by.rename(path)
        raise
