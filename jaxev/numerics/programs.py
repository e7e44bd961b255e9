"""Compiled programs, and how much effort the compiler spends on each.

On a CPU, optimising a program triples the time to compile it. That pays in a long-lived process or
on a large batch, but seldom in a command that analyses one site and ends.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from typing import Any, NamedTuple

import jax

from jaxev.numerics.arrays import is_traced
from jaxev.numerics.devices import Work, compiler_options
from jaxev.numerics.types import PyTree

# To optimise one operation takes about 1 ms, and unoptimised code loses about 1 ns on each element.
_ELEMENTS_TO_REPAY = 1_000_000
# The steps that are assumed for a loop that ends on a condition, such as a Newton search.
_USUAL_STEPS = 6


class Size(NamedTuple):
    """A program's operations as they are written, and the elements that one call computes."""

    operations: int
    elements: float


def size_of(jaxpr: Any) -> Size:
    """Estimate the size of a traced function, counting every branch and every step of a loop."""
    operations = 0
    elements = 0.0
    for equation in jaxpr.eqns:
        bodies = [size_of(body) for body in _bodies(equation)]
        if not bodies:
            operations += 1
            elements += sum(math.prod(getattr(x.aval, "shape", ())) for x in equation.outvars)
            continue
        steps = equation.params.get("length", 1)
        if equation.primitive.name == "while":
            steps = _USUAL_STEPS
        operations += sum(body.operations for body in bodies)
        elements += steps * sum(body.elements for body in bodies)
    return Size(operations, elements)


def _bodies(equation: Any) -> Iterator[Any]:
    """Yield the traced functions that an operation calls."""
    for parameter in equation.params.values():
        for item in parameter if isinstance(parameter, tuple) else (parameter,):
            if hasattr(item, "eqns"):
                yield item


class _Ledger:
    """The work that each traced function has been given so far."""

    def __init__(self) -> None:
        self.sizes: dict[Hashable, Size] = {}
        self.calls: Counter[Hashable] = Counter()

    def repays_optimising(self, jaxpr: Hashable, calls: float) -> bool:
        """Enter some more calls, and say whether all of them together are worth faster code."""
        if jaxpr not in self.sizes:
            self.sizes[jaxpr] = size_of(jaxpr)
        self.calls[jaxpr] += calls  # type: ignore[assignment]
        size = self.sizes[jaxpr]
        return self.calls[jaxpr] * size.elements > _ELEMENTS_TO_REPAY * size.operations


_ledger: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def short_process(enabled: bool = True) -> Iterator[None]:
    """Within this context, a program is optimised only once its work would repay that.

    The work is counted, not timed, so the same calls give the same digits on every run.
    """
    token = _ledger.set(_Ledger() if enabled else None)
    try:
        yield
    finally:
        _ledger.reset(token)


def is_short_process() -> bool:
    """Whether this is within `short_process`."""
    return _ledger.get() is not None


def full_products() -> AbstractContextManager[None]:
    """Return the context in which matrix products keep every digit of a float32.

    By default a GPU rounds their factors to 10 bits, and a TPU to 7.
    """
    return jax.default_matmul_precision("highest")


class Program:
    """A function that is compiled as by `jax.jit`, with as much effort as its work repays."""

    def __init__(self, function: Callable[..., PyTree], static_argnums: tuple[int, ...] = ()):
        update_wrapper(self, function)
        self._function = function
        self._static_argnums = static_argnums
        self._plain = jax.jit(function, static_argnums=static_argnums)
        self._by_work: dict[Work, jax.stages.Wrapped] = {}

    def __call__(self, *arguments: PyTree, **keywords: PyTree) -> PyTree:
        with full_products():
            if not is_short_process() or is_traced(arguments, keywords):
                return self._plain(*arguments, **keywords)
            # Only the outermost function of a trace may have options for the compiler.
            with jax.core.eval_context():
                work = self.work_of(1, *arguments, **keywords)
                return self.jitted(work)(*arguments, **keywords)

    def work_of(self, calls: float, /, *arguments: Any, **keywords: Any) -> Work:
        """Say how long so many more calls run, which outside a short process is "usual"."""
        ledger = _ledger.get()
        if ledger is None:
            return "usual"
        jaxpr = self._plain.trace(*arguments, **keywords).jaxpr
        return "usual" if ledger.repays_optimising(jaxpr, calls) else "brief"

    def jitted(self, work: Work) -> jax.stages.Wrapped:
        """Return the function under `jax.jit`, with the compiler's options for such work."""
        if work not in self._by_work:
            self._by_work[work] = jax.jit(
                self._function,
                static_argnums=self._static_argnums,
                compiler_options=compiler_options(work),
            )
        return self._by_work[work]
