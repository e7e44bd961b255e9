"""What the results that workflows return to Python have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxev._compat.text_warnings import BuiltAsReleased
from jaxev.intervals.curves import Answer, Curves
from jaxev.methods.predictive.levels import require_held
from jaxev.numerics.display import html_table, text_table
from jaxev.numerics.formatting import summary_lines
from jaxev.numerics.notes import Note
from jaxev.numerics.types import Numeric
from jaxev.pipeline.exceedance_table import write_exceedances
from jaxev.pipeline.questions import return_period
from jaxev.pipeline.results import PREDICTIVE, Results, beside_the_estimate
from jaxev.records.units import merged_units

_MOST_ROWS_SHOWN = 24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(metaclass=BuiltAsReleased):
    """A workflow's result at one site, with the fitted objects that can answer more.

    A subclass says how to write itself down as `Results`, and every output is made from that.

    Attributes:
        notes: What deserves a second look, with the serious first.
        seed: The seed of anything random.
        variable: The name of the variable that was analysed.
        variable_units: Its units, where the data declare them.
        exceedances: For each `answer` and `period`, how often the record exceeds it (`observed`)
            and how often it should (`expected`); and if any values equal it, or have bounds on both
            sides of it, their number (`unknown`). It is None where nothing could be counted.
    """

    notes: tuple[Note, ...] = ()
    seed: int = 0
    variable: str = ""
    variable_units: str | None = None
    exceedances: pd.DataFrame | None = None

    def write_into(self, results: Results) -> None:
        """Give the results their workflow, title, summary, facts and tables."""
        raise NotImplementedError

    def declared_units(self) -> tuple[str, dict[str, Any]]:
        """The main variable's name, and the units that the data declare, by name."""
        return self.variable, {self.variable: self.variable_units}

    def curves(self) -> Curves | None:
        """Its levels and their limits at any periods, where it can still compute them."""
        return None

    def results(self, units: str | Mapping[str, str] | None = None) -> Results:
        """Its variables with their titles and units, its facts and its notes.

        Args:
            units: Where the data declare none: such as "m", or "hs=m,tz=s", or a mapping.
        """
        subject, declared = self.declared_units()
        input_units = merged_units(declared, units, subject, are_results=True)
        results = Results(subject=subject, input_units=input_units, notes=list(self.notes))
        self.write_into(results)
        if self.exceedances is not None:
            write_exceedances(results, self.exceedances)
        return results

    @property
    def warnings(self) -> list[str]:
        """Each of the `notes` as a line of text."""
        return [note.message for note in self.notes]

    def describe(self) -> dict[str, str]:
        """A few lines on the data, the model and the intervals, by their labels."""
        return self.results().summary

    def facts(self) -> dict[str, Any]:
        """The keys of its JSON that are not tables."""
        results = self.results()
        return results.facts | results.nested

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its tables, by their keys in JSON."""
        results = self.results()
        return {key: results.frame(key) for key, x in results.listings.items() if x.in_json}

    def shown(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed, by their titles."""
        results = self.results()
        return {results.listings[key].title: results.frame(key) for key in results.printed_keys()}

    def table(self) -> pd.DataFrame:
        """The table that `write_csv` saves."""
        return self.results().csv_frame()

    def level_table(self) -> pd.DataFrame:
        """Its return levels, with a column `period`."""
        return self.table()

    def return_period(self, levels: Numeric) -> Answer:
        """The return period of each level in years, with limits; see `jaxev.return_period`."""
        return return_period(self, levels)

    def predictive_level(self, periods: Numeric) -> Any:
        """Its predictive levels for some of its own periods, as a Series with its table's labels.

        Raises:
            ValueError: If it has no predictive levels, or none for one of the periods.
        """
        table = self.level_table()
        if PREDICTIVE not in table:
            raise ValueError(f"this {type(self).__name__} has no predictive levels")
        require_held(periods, table["period"].to_numpy())
        labels = list(table.columns[: table.columns.get_loc("estimate")])
        is_wanted = np.isin(table["period"], periods)
        return table[is_wanted].set_index(labels)[PREDICTIVE]

    def to_dict(self) -> dict[str, Any]:
        """What its command prints with `--json`."""
        return self.results().to_dict()

    def to_xarray(self) -> Any:
        """Each table's columns along its rows. `results().to_xarray()` has labelled dimensions."""
        import xarray as xr

        variables = {}
        for key, table in self.tables().items():
            for name, column in table.items():
                dtype = None if column.dtype.kind in "fiub" else str
                variables[f"{key}_{name}"] = (f"{key}_row", column.to_numpy(dtype))
        return xr.Dataset(variables)

    def _repr_html_(self) -> str:
        title = "; ".join(self.results().summary.values())
        table = beside_the_estimate(self.table()).head(_MOST_ROWS_SHOWN)
        return html_table(title, table.columns, table.to_numpy(), self.warnings)

    def __repr__(self) -> str:
        results = self.results()
        blocks = ["\n".join(summary_lines(results.summary))]
        for key in results.printed_keys():
            table = text_table(results.printed_frame(key), index=False, max_rows=_MOST_ROWS_SHOWN)
            blocks.append(f"{results.listings[key].title}\n{table}")
        blocks += [f"warning: {message}" for message in self.warnings]
        return "\n\n".join(blocks)
