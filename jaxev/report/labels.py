"""The units of a result's variables, in the text of a report and on the axes of its plots."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from jaxev.pipeline.findings import Findings
from jaxev.records.units import merged_units, units_in_name
from jaxev.report.canvas import Axes, literal


class Units(NamedTuple):
    """The units of the variables from which a result came.

    Attributes:
        name: The name of the variable that was analysed.
        known: The units of that variable and of any others, by name, where they are known.
    """

    name: str
    known: Mapping[str, str]

    @classmethod
    def of(cls, findings: Findings, given: str | Mapping[str, str] | None) -> Self:
        """Return the units that a result declares, with any that the user adds.

        Args:
            findings: The result of any workflow at one site.
            given: Such as "m", or "hs=m,tz=s", or a mapping.

        Raises:
            ValueError: If they contradict those that are declared.
        """
        name, declared = findings.declared_units()
        return cls(name, merged_units(declared, given, name, are_results=True))

    @property
    def main(self) -> str | None:
        """The units of the variable that was analysed, if they are known."""
        return self.known.get(self.name)

    @property
    def in_words(self) -> str:
        """The main units for the head of a page, which says so if they are not known."""
        return self.main or "those of the input, which does not state them"

    def after(self, number: str) -> str:
        """Write the main units after a number, but not after a word such as "unbounded"."""
        if self.main and number[-1].isdigit():
            return f"{number} {self.main}"
        return number

    def on(self, ax: Axes, which: str = "y") -> Axes:
        """Add the main units to the labels of "x", "y" or "xy", and return the axes."""
        return label_axes(ax, which, self.main)


def label_axes(ax: Axes, which: str, units: str | None) -> Axes:
    """Add any units to the labels of "x", "y" or "xy" that lack them, and return the axes."""
    if not units:
        return ax
    units = literal(units)
    for letter in which:
        axis = getattr(ax, f"{letter}axis")
        label = axis.get_label_text()
        if units_in_name(label) != units:
            axis.set_label_text(f"{label} ({units})".strip())
    return ax
