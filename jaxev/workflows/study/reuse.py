"""The parts of a study that are kept in the cache, so that a later run need not compute them.

An entry is a saved result. Its name holds the digest of all that the part rests on, and then the
file's own checksum, since NetCDF would read damaged numbers without complaint.
"""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from jaxev.numerics.cache import MOST_BYTES, STUDY_PARTS, cache_folder, trim_cache
from jaxev.numerics.drafts import draft_folder
from jaxev.numerics.notes import collect_notes
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.grid.checkpoints import fingerprint
from jaxev.records.datasets import checksum
from jaxev.workflows.storage import load, save
from jaxev.workflows.study import identity
from jaxev.workflows.study.file import SitePlan
from jaxev.workflows.study.parts import PartPlan

# A larger entry would push too much else out of the cache.
_MOST_ENTRY_BYTES = MOST_BYTES // 5


@dataclass(frozen=True)
class PartEntry:
    """The place of one part's result. A cache that cannot be read or written only costs time.

    Attributes:
        folder: The folder of the entries.
        key: The digest of all that the part rests on.
        inputs: The files that the part reads.
        inputs_fingerprint: Their fingerprint from before the key was made.
    """

    folder: Path
    key: str
    inputs: list[Path]
    inputs_fingerprint: str

    def load(self) -> Findings | None:
        """Return the kept result, or None if it is absent or damaged."""
        with contextlib.suppress(OSError, ValueError):
            for path in self.folder.glob(f"{self.key}-*.nc"):
                if path == self._path_for(path):
                    findings: Findings = load(path)
                    _mark_as_used(path)
                    return findings
                path.unlink()
        return None

    def keep(self, findings: Findings) -> None:
        """Keep a result, unless its files or the code changed while it was being computed."""
        # The run has raised the result's notes already.
        with contextlib.suppress(OSError, ValueError), collect_notes():
            has_same_inputs = fingerprint(self.inputs) == self.inputs_fingerprint
            if not has_same_inputs or not identity.is_running_its_files():
                return
            # An entry holds the user's record.
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            with draft_folder(self.folder) as drafts:
                draft = drafts / "part.nc"
                save(findings, draft)
                if draft.stat().st_size <= _MOST_ENTRY_BYTES:
                    os.replace(draft, self._path_for(draft))
            trim_cache(self.folder.parent)

    def _path_for(self, file: Path) -> Path:
        """Return the path that an entry with this file's content has."""
        return self.folder / f"{self.key}-{checksum(file)[:16]}.nc"


def _mark_as_used(path: Path) -> None:
    """The cache drops what was used longest ago, and many disks do not record a read."""
    with contextlib.suppress(OSError):
        os.utime(path)


class PartStore:
    """The kept parts, as one run of a study sees them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._setting = identity.setting_digest()
        self._other_names = identity.names_of_other_code()

    @classmethod
    def in_cache(cls) -> Self | None:
        """Return the store; or None if there is no cache, or the code that is running is not known."""
        folder = cache_folder()
        with contextlib.suppress(OSError, ValueError):
            if folder is not None and identity.is_running_its_files():
                return cls(folder / STUDY_PARTS)
        return None

    def entry_for(self, site: SitePlan, part: PartPlan) -> PartEntry | None:
        """Return a part's entry, or None if not all that the part rests on can be known."""
        inputs = identity.files_read_by(site, part)
        if inputs is None or identity.may_run_other_code(part, self._other_names):
            return None
        try:
            inputs_fingerprint = fingerprint(inputs)
            contents = [identity.content_digest(path) for path in inputs]
        except OSError:
            return None
        key = identity.part_digest(site, part, self._setting, contents)
        return PartEntry(self._folder, key, inputs, inputs_fingerprint)
