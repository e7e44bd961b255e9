"""What a workflow must say how to do."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from jaxev.pipeline.findings import Findings
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.settings import Reading
from jaxev.records.containers import Source
from jaxev.records.datasets import pick_variable
from jaxev.records.reading import read_record

Options = TypeVar("Options")


def refuse_changes_to_values(reading: Reading) -> None:
    """Refuse the options that change a series' values, where those are taken as they stand."""
    if reading.rescale or reading.values_are == "accumulations":
        raise ValueError(
            'this takes neither `rescale=` nor `values_are="accumulations"`; convert the file first'
        )


class Steps(Generic[Options]):
    """A workflow's own part of the work. It needs `at_site`; and `on_grid` too, if it maps.

    Those two get watched options: each must read an option where it has an effect, and nowhere
    else. Whatever they pass to `warn` becomes the notes of the result.
    """

    def check(self, options: Options) -> None:
        """Refuse options that cannot work with any data. It is called before a file is read."""

    def columns(self, options: Options) -> list[str]:
        """The columns of one site's record that are needed beside the value."""
        return []

    def read(self, files: Sequence[Source], options: Options, reading: Reading) -> tuple[Any, Any]:
        """The data in some files as `at_site` takes them, and the name of their value."""
        record = read_record(
            files,
            companions=self.columns(options),
            members=getattr(options, "members", None),
            minima=getattr(options, "minima", False),
            values_are=reading.values_are,
            rescale=reading.rescale,
            units=reading.units,
            **reading.of_files(),
        )
        return record, record.columns[0]

    def is_grid(self, data: Any, value: Any, options: Options) -> bool:
        """Whether data in memory are of several sites, each of which is to have its own result."""
        if hasattr(data, "data_vars"):
            data = pick_variable(data, value)
        dims = set(getattr(data, "dims", ())) - {getattr(options, "members", None)}
        return len(dims) > 1

    def at_site(self, data: Any, value: Any, options: Options, reading: Reading) -> Findings:
        """The result for one site's data."""
        raise NotImplementedError

    def on_grid(self, grid: Grid, options: Options) -> GridWork:
        """What to do to a grid."""
        raise NotImplementedError
