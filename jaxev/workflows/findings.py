"""What the results that are a few labelled tables have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxev.intervals.curves import Answer, Curves
from jaxev.numerics.display import html_table, text_table
from jaxev.numerics.notes import collected_warnings, warn
from jaxev.workflows.analysis import Analysis, json_ready
from jaxev.workflows.questions import return_period


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """It prints, saves and turns into JSON by way of `describe` and `tables`."""

    warnings: list[str] = field(default_factory=list)
    seed: int = 0
    variable: str = ""
    variable_units: str | None = None

    def describe(self) -> dict[str, str]:
        """A few lines, by their labels."""
        raise NotImplementedError

    def tables(self) -> dict[str, pd.DataFrame]:
        """By their keys in the JSON, with the main one first."""
        raise NotImplementedError

    def facts(self) -> dict[str, Any]:
        """The rest of the JSON."""
        return {}

    def table(self) -> pd.DataFrame:
        """What `write_csv` saves."""
        return next(iter(self.tables().values()))

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        """The main variable's name, and the units that the data gave, by name."""
        for own in (getattr(self, "analysis", None), *getattr(self, "analyses", {}).values()):
            if own is not None:
                return own.declared_units()
        return self.variable, {self.variable: self.variable_units}

    def curves(self) -> Curves | None:
        """Its levels and limits at any periods, where it can still compute them."""
        return None

    def level_table(self) -> pd.DataFrame:
        return self.table()

    def return_period(self, levels: Any) -> Answer:
        """In years, with limits; see `jaxev.return_period`."""
        return return_period(self, levels)

    def shown(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed."""
        return self.tables()

    def to_dict(self) -> dict[str, Any]:
        tables = {name: x.to_dict("records") for name, x in self.tables().items()}
        return json_ready(tables | self.facts() | {"warnings": self.warnings})

    def to_xarray(self) -> Any:
        """Each table's columns, named after it and along its rows."""
        import xarray as xr

        return xr.Dataset(
            {
                f"{key}_{name}": (f"{key}_row", x.to_numpy(None if x.dtype.kind in "fiub" else str))
                for key, table in self.tables().items()
                for name, x in table.items()
            }
        )

    def _repr_html_(self) -> str:
        title, table = "; ".join(self.describe().values()), self.table().head(20)
        return html_table(title, table.columns, table.to_numpy(), self.warnings)

    def __repr__(self) -> str:
        lines = [f"{label:<10}{text}" for label, text in self.describe().items()]
        tables = [text_table(x, index=False, max_rows=24) for x in self.shown().values()]
        return "\n\n".join(["\n".join(lines), *tables, *(f"warning: {x}" for x in self.warnings)])


@contextmanager
def noted() -> Iterator[list[str]]:
    """Warnings as a list for the result; they are also raised, once it is complete."""
    with collected_warnings() as notes:
        yield notes
    warn(*notes)


def with_limits(found: Any, **labels: Any) -> pd.DataFrame:
    """From an array whose last axis holds an estimate and its limits, and labels for the others."""
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    columns = ["estimate", "lower", "upper"]
    return pd.DataFrame(found.reshape(-1, 3), index, columns).reset_index()


def warn_of_each(analyses: Mapping[str, Analysis]) -> None:
    """What holds for only some of them is said with their names."""
    for name, own in analyses.items():
        for note in own.warnings:
            shared = all(note in other.warnings for other in analyses.values())
            warn(note if shared else f"{name}: {note}")
