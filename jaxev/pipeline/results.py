"""`Results`: what any workflow found, in the one form that every output reads."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, notes_in_json
from jaxev.pipeline.datasets import as_dataset, meaning_in, notes_in
from jaxev.pipeline.meanings import MAIN, Meaning, meaning_of
from jaxev.pipeline.plain_values import json_ready
from jaxev.records.units import merged_units

if TYPE_CHECKING:
    import xarray as xr

# The leading dimension of a block's variables.
SITE = "site"
LIMITS: tuple[str, ...] = ("estimate", "lower", "upper")
# The column of predictive levels, and the fact that names any prior on which they rest.
PREDICTIVE = "predictive"
PREDICTIVE_PRIOR = "predictive_prior"


@dataclass(frozen=True, eq=False)
class Variable:
    """An array with the names of its dimensions, and what its values mean."""

    dims: tuple[str, ...]
    values: np.ndarray
    meaning: Meaning

    @property
    def title(self) -> str:
        """What it is, in a few words."""
        return self.meaning.title

    @property
    def units(self) -> str | None:
        """Its units, where they are known."""
        return self.meaning.units


@dataclass(frozen=True)
class Listing:
    """Some variables, as a table with a row for each point of their dimensions.

    Attributes:
        title: The table's heading.
        dims: The dimensions of its rows, from the slowest to the fastest.
        columns: The name of the variable in each column, by the column's name.
        is_printed: Whether the terminal and the report show it. A workbook has every table.
        in_json: Whether JSON has its rows, under the table's key.
    """

    title: str
    dims: tuple[str, ...]
    columns: Mapping[str, str]
    is_printed: bool = True
    in_json: bool = True


@dataclass(eq=False)
class Results:
    """What a workflow found, for the terminal, JSON, CSV, a workbook, NetCDF and the report.

    Attributes:
        workflow: The name of the workflow.
        title: A title for the whole.
        subject: The name of the variable that was analysed.
        input_units: The known units of the input's variables, by name.
        summary: A few lines on the data, the model and the intervals, by their labels.
        facts: Plain values that are not arrays, by their keys in JSON.
        notes: What a reader must be told, with the serious first.
        variables: The arrays, by name. One that is named for its dimension holds that
            dimension's labels.
        listings: The tables, by key.
        csv_parts: The tables that a CSV file holds one after another, each with the labels that
            lead its rows. By default the file holds the first table.
        csv_columns: The columns of that file, where they are not simply those of its parts.
        nested: Keys of JSON that restate tables in another shape. They are not stored.
        site_dims: For maps, the dimensions of the sites.

    Example:
        >>> import jaxev
        >>> results = jaxev.analyse(jaxev.goda_sample(), periods=50).results(units="m")
        >>> level = results.variables["return_level"]
        >>> level.title, level.dims, level.units
        ('return level', ('period',), 'm')
    """

    workflow: str = ""
    title: str = ""
    subject: str = ""
    input_units: dict[str, str] = field(default_factory=dict)
    summary: dict[str, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    listings: dict[str, Listing] = field(default_factory=dict)
    csv_parts: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    csv_columns: list[str] | None = None
    nested: dict[str, Any] = field(default_factory=dict)
    site_dims: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    # Adding to it.

    def add(
        self, name: str, dims: Sequence[str], values: Any, meaning: Meaning | None = None
    ) -> None:
        """Add a variable, or replace one. A usual name, such as "xi", needs no `meaning`."""
        values = np.asarray(values)
        if values.ndim != len(dims):
            raise TypeError(f"{name} has shape {values.shape}, but the dimensions {tuple(dims)}")
        meaning = meaning or meaning_of(name)
        if values.dtype.kind not in "iu":
            meaning = replace(meaning, codes=None)
        self.variables[name] = Variable(tuple(dims), values, self._with_known_units(meaning))

    def add_labels(self, dim: str, labels: Any, meaning: Meaning | None = None) -> None:
        """Label a dimension."""
        self.add(dim, [dim], labels, meaning)

    def add_table(
        self,
        key: str,
        title: str,
        frame: pd.DataFrame,
        *,
        along: Sequence[str] | Mapping[str, str] = (),
        quantity: Meaning | None = None,
        meanings: Mapping[str, Meaning] | None = None,
        names: Mapping[str, str] | None = None,
        is_printed: bool = True,
        in_json: bool = True,
    ) -> None:
        """Add a table, and a variable for each of its columns.

        Args:
            key: The table's key in JSON. Column `estimate` becomes the variable of this name, and
                any other becomes `<key>_<column>`.
            title: The table's heading.
            frame: The rows.
            along: The columns that label the rows, or a dimension's name for each of them. If the
                rows are not every combination of those labels, they lie along `<key>_row`.
            quantity: What `estimate` is, of which `lower` and `upper` are the limits.
            meanings: What other columns are, where their names are not usual ones.
            names: Other names for the variables, by column.
            is_printed: Whether the terminal and the report show it.
            in_json: Whether JSON has its rows.
        """
        dim_of = dict(along) if isinstance(along, Mapping) else {x: x for x in along}
        labels = self._labels_of_rows(frame, dim_of)
        if labels is None:
            dim_of = {}
            sizes = {f"{key}_row": len(frame)}
        else:
            sizes = {dim_of[column]: len(x) for column, x in labels.items()}
        meanings = {**_limit_meanings(quantity), **(meanings or {})}
        columns = {}
        for column, cells in frame.items():
            column = str(column)
            meaning = meanings.get(column) or meaning_of(dim_of.get(column, column))
            if labels is not None and column in dim_of:
                columns[column] = dim_of[column]
                self.add_labels(dim_of[column], labels[column], meaning)
                continue
            usual_name = key if column == "estimate" else f"{key}_{column}"
            columns[column] = (names or {}).get(column, usual_name)
            self._require_free(columns[column], tuple(sizes))
            values = cells.to_numpy(copy=True).reshape(tuple(sizes.values()))
            self.add(columns[column], list(sizes), values, meaning)
        self.listings[key] = Listing(title, tuple(sizes), columns, is_printed, in_json)

    def _require_free(self, name: str, dims: tuple[str, ...]) -> None:
        """Refuse a name that another table's variable has along other rows."""
        for key, listing in self.listings.items():
            if name in listing.columns.values() and self.variables[name].dims != dims:
                raise TypeError(f"{name} is a column of the table {key}, which has other rows")

    def _labels_of_rows(
        self, frame: pd.DataFrame, dim_of: Mapping[str, str]
    ) -> dict[str, np.ndarray] | None:
        """Each column's labels, if the rows run through all their combinations in order."""
        if not dim_of or frame.empty:
            return None
        labels = {column: np.asarray(frame[column].unique()) for column in dim_of}
        if np.prod([len(x) for x in labels.values()]) != len(frame):
            return None
        meshes = np.meshgrid(*labels.values(), indexing="ij")
        for (column, dim), mesh in zip(dim_of.items(), meshes, strict=True):
            if not np.array_equal(frame[column].to_numpy(), mesh.ravel()):
                return None
            if dim in self and not np.array_equal(self[dim], labels[column]):
                return None
        return labels

    # Units.

    @property
    def units(self) -> str | None:
        """The units of the variable that was analysed, where they are known."""
        return self.input_units.get(self.subject)

    def _with_known_units(self, meaning: Meaning) -> Meaning:
        if meaning.units_of is None:
            return meaning
        name = self.subject if meaning.units_of == MAIN else meaning.units_of
        return meaning.in_units(self.input_units.get(name))

    def with_units(self, units: str | Mapping[str, str] | None) -> Self:
        """A copy with units where the data declared none, such as "m" or "hs=m,tz=s".

        Raises:
            ValueError: If they contradict those of the data. Nothing is ever converted.
        """
        declared = {self.subject: None, **self.input_units}
        input_units = merged_units(declared, units, self.subject, are_results=True)
        copy = replace(self, input_units=input_units)
        copy.variables = {
            name: replace(variable, meaning=copy._with_known_units(variable.meaning))
            for name, variable in self.variables.items()
        }
        return copy

    def column_units(self, key: str) -> dict[str, str]:
        """The units of each column of a table that has any."""
        columns = self.listings[key].columns
        units = {column: self.variables[name].units for column, name in columns.items()}
        return {column: symbol for column, symbol in units.items() if symbol}

    def row_units(self, key: str) -> list[str] | None:
        """The units of each row, for a table whose rows are of different variables."""
        for name in self.listings[key].columns.values():
            label_column = self.variables[name].meaning.units_by
            if label_column is not None:
                return [self.input_units.get(x, "") for x in self.frame(key)[label_column]]
        return None

    # Reading it.

    def frame(self, key: str) -> pd.DataFrame:
        """A table, as a new DataFrame."""
        listing = self.listings[key]
        variables = {column: self.variables[name] for column, name in listing.columns.items()}
        sizes: dict[str, int] = {}
        for variable in variables.values():
            sizes |= zip(variable.dims, variable.values.shape, strict=True)
        shape = [sizes.get(dim, 0) for dim in listing.dims]
        columns = {}
        for column, variable in variables.items():
            own_shape = [sizes[dim] if dim in variable.dims else 1 for dim in listing.dims]
            axes = [variable.dims.index(dim) for dim in listing.dims if dim in variable.dims]
            values = variable.values.transpose(axes).reshape(own_shape)
            columns[column] = np.broadcast_to(values, shape).flatten()
        return pd.DataFrame(columns)

    def printed_frame(self, key: str) -> pd.DataFrame:
        """A table as a reader is shown it, with any predictive level beside the estimate."""
        return beside_the_estimate(self.frame(key))

    def printed_keys(self) -> list[str]:
        """The keys of the tables that the terminal and the report show, if they have any rows."""
        keys = [key for key, listing in self.listings.items() if listing.is_printed]
        return [key for key in keys if len(self.frame(key))]

    def csv_frame(self) -> pd.DataFrame:
        """The table that a CSV file holds."""
        parts = []
        for key, labels in self.csv_parts or [(next(iter(self.listings)), {})]:
            frame = self.frame(key)
            for place, (column, label) in enumerate(labels.items()):
                frame.insert(place, column, label)
            parts.append(frame)
        table = pd.concat(parts, ignore_index=True)
        if self.csv_columns is not None:
            table = table.reindex(columns=self.csv_columns)
        if PREDICTIVE not in table:
            return table
        # It comes last, so that programs find the other columns in their places.
        table[PREDICTIVE] = table.pop(PREDICTIVE)
        if PREDICTIVE_PRIOR in table:
            table[PREDICTIVE_PRIOR] = table.pop(PREDICTIVE_PRIOR)
        elif self.facts.get(PREDICTIVE_PRIOR):
            table[PREDICTIVE_PRIOR] = self.facts[PREDICTIVE_PRIOR]
        return table

    def to_dict(self) -> dict[str, Any]:
        """What a command prints with `--json`."""
        tables = {}
        for key, listing in self.listings.items():
            if listing.in_json:
                tables[key] = self.frame(key).to_dict("records")
        return json_ready(self.facts | tables | self.nested | notes_in_json(self.notes))

    def to_xarray(self) -> "xr.Dataset":
        """A Dataset in the stored format, which docs/format.md describes."""
        return as_dataset(self)


def results_in(dataset: "xr.Dataset") -> Results:
    """The result that a Dataset of this schema holds. Its arrays are read into memory."""
    attributes = dataset.attrs
    listings = {}
    for key, fields in json.loads(attributes["jaxev_tables"]).items():
        listings[key] = Listing(**fields | {"dims": tuple(fields["dims"])})
    variables = {}
    for name in [*dataset.coords, *dataset.data_vars]:
        array = dataset[name]
        dims = tuple(map(str, array.dims))
        variables[str(name)] = Variable(dims, array.values, meaning_in(array))
    return Results(
        workflow=attributes["jaxev_workflow"],
        title=attributes["title"],
        subject=attributes["jaxev_subject"],
        input_units=json.loads(attributes["jaxev_input_units"]),
        summary=json.loads(attributes["jaxev_summary"]),
        facts=json.loads(attributes["jaxev_facts"]),
        notes=notes_in(dataset),
        variables=variables,
        listings=listings,
        site_dims=tuple(json.loads(attributes["jaxev_site_dims"])),
    )


def beside_the_estimate(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its column of predictive levels, if it has one, moved next to the estimates."""
    if PREDICTIVE not in table or "estimate" not in table:
        return table
    columns = [column for column in table if column != PREDICTIVE]
    columns.insert(columns.index("estimate") + 1, PREDICTIVE)
    return table[columns]


def _limit_meanings(quantity: Meaning | None) -> dict[str, Meaning]:
    if quantity is None:
        return {}
    return {
        "estimate": quantity,
        "lower": quantity.limit("lower"),
        "upper": quantity.limit("upper"),
        PREDICTIVE: quantity.predictive(),
    }


def with_limits(limits: np.ndarray, **labels: Any) -> pd.DataFrame:
    """A table from an array whose last axis holds an estimate and its limits.

    Args:
        limits: The array.
        labels: The labels of each of its other axes, in order.
    """
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    return pd.DataFrame(limits.reshape(-1, 3), index, list(LIMITS)).reset_index()
