"""Where results that are costly to make, and safe to delete, are kept between runs."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path | None:
    """`JAXEV_CACHE_DIR`, or the user's cache folder. An empty variable turns the disk cache off."""
    chosen = os.environ.get("JAXEV_CACHE_DIR")
    if chosen is None:
        return platformdirs.user_cache_path("jaxev")
    return Path(chosen) if chosen else None
