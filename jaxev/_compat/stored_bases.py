"""The smooth bases of a result in stored format 1, as the machine that saved it had them.

That format has coefficients in whichever eigenvectors LAPACK gave there, and does not keep the
vectors. So this machine's are tried, and those of the two usual kinds of x86 processor, which
`scripts/tabulate_bases.py` records. The choice is the one that gives back a number in the file.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from jaxtyping import Float

from jaxev.models.terms import (
    Basis,
    Constant,
    Fourier,
    GaussianProcess,
    Linear,
    Spline,
    Sum,
    Tensor,
)
from jaxev.numerics.modes import Modes
from jaxev.numerics.notes import Note, warn

TABLE = Path(__file__).with_name("stored_bases.npz")
# OpenBLAS's names for its kernels with AVX2, which AMD's Zen shares, and with AVX-512.
PROCESSORS = ("Haswell", "SkylakeX")
_THIS_MACHINE = "this machine"
_UNCHECKED = Note.serious(
    "stored_curves_unchecked",
    "this result's smooth curves are in an old format that depends on the machine, and could not "
    "be checked here. Its stored tables are right, but parameters, plots and levels that are "
    "computed from it may be far wrong",
    "fit it again, or open the original file where it was made",
)

# Gives a basis a particular set of eigenvectors.
Rebuild = Callable[[Basis], Basis]


@dataclass(frozen=True)
class _FixedEigenvectors:
    """Makes a basis use the eigenvectors that it holds, in place of computing them."""

    vectors: tuple[tuple[float, ...], ...] = field(default=(), repr=False, kw_only=True)
    # It is saved too, so that a result that is saved again still gives its warning.
    is_checked: bool = field(default=True, repr=False, kw_only=True)

    def _modes(self, matrix: Float[np.ndarray, "size size"]) -> Modes:
        return Modes(np.linalg.eigvalsh(matrix), np.array(self.vectors))


@dataclass(frozen=True)
class StoredSpline(_FixedEigenvectors, Spline):
    """A `Spline` that carries its eigenvectors, and keeps them when it is saved again."""


@dataclass(frozen=True)
class StoredGaussianProcess(_FixedEigenvectors, GaussianProcess):
    """A `GaussianProcess` that carries its eigenvectors, and keeps them when it is saved again."""


def lapack_vectors(basis: Spline | GaussianProcess) -> Float[np.ndarray, "size size"]:
    """Return the eigenvectors that the release would take on this machine."""
    matrix = basis.penalty() if isinstance(basis, Spline) else basis._correlation()
    return np.linalg.eigh(matrix).eigenvectors


def entry_name(processor: str, basis: Spline | GaussianProcess) -> str:
    """Return the name of a basis's eigenvectors in the table."""
    ends = "periodic" if basis.period else "open"
    if isinstance(basis, Spline):
        return f"{processor} spline {ends} {basis.size} {basis._difference_order}"
    return f"{processor} process {ends} {basis.size} {basis.length}"


@cache
def _table() -> dict[str, np.ndarray]:
    with np.load(TABLE) as entries:
        return dict(entries)


def _may_use_eigenvectors(basis: Basis) -> bool:
    if isinstance(basis, Tensor):
        return _may_use_eigenvectors(basis.first) or _may_use_eigenvectors(basis.second)
    if isinstance(basis, Sum):
        return any(map(_may_use_eigenvectors, basis.parts))
    return type(basis) not in (Constant, Linear, Fourier)


def _with_vectors_of(processor: str, basis: Basis, is_checked: bool = True) -> Basis:
    """Return the basis with a processor's eigenvectors, or this machine's if none are tabulated."""
    if isinstance(basis, Sum):
        return Sum(tuple(_with_vectors_of(processor, part, is_checked) for part in basis.parts))
    if isinstance(basis, Tensor):
        first = _with_vectors_of(processor, basis.first, is_checked)
        second = _with_vectors_of(processor, basis.second, is_checked)
        return Tensor(first, second)
    if type(basis) is not Spline and type(basis) is not GaussianProcess:
        return basis
    vectors = _table().get(entry_name(processor, basis))
    if vectors is None:
        vectors = lapack_vectors(basis)
    stored_class = StoredSpline if isinstance(basis, Spline) else StoredGaussianProcess
    rows = tuple(map(tuple, vectors.tolist()))
    return stored_class(**asdict(basis), vectors=rows, is_checked=is_checked)


def unchecked(basis: Basis) -> Basis:
    """Return the basis with this machine's eigenvectors, and warn that they may be the wrong ones."""
    if _may_use_eigenvectors(basis):
        warn(_UNCHECKED)
    return _with_vectors_of(_THIS_MACHINE, basis, is_checked=False)


def reopened(kind: type[StoredSpline | StoredGaussianProcess], stored: SimpleNamespace) -> Basis:
    """Return a basis that was saved with its eigenvectors, and repeat any warning about them."""
    if not stored.is_checked:
        warn(_UNCHECKED)
    return kind(**vars(stored))


def as_saved(bases: list[Basis], misfit: Callable[[Rebuild], float], dtype: np.dtype) -> Rebuild:
    """Return the function that gives each basis the eigenvectors with which it was fitted.

    Args:
        bases: All those of the result.
        misfit: How far the result is from a number in its file, once its bases are rebuilt.
        dtype: The precision in which that number was computed.
    """
    if not any(map(_may_use_eigenvectors, bases)):
        return lambda basis: basis
    candidates = [
        partial(_with_vectors_of, processor) for processor in (_THIS_MACHINE, *PROCESSORS)
    ]
    misfits = np.nan_to_num([misfit(rebuild) for rebuild in candidates], nan=np.inf)
    tolerance = np.sqrt(np.finfo(dtype).eps)
    if misfits.min() > tolerance:
        return unchecked
    return candidates[misfits.argmin()]
