"""A workflow that declares only its options and its steps gets all that a grid needs."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.grid.tasks import GridWork, Task, resolve_for_grid
from jaxev.pipeline.meanings import in_data_units
from jaxev.pipeline.settings import Execution, Reading, Settings
from jaxev.pipeline.site_results import add_by_site, start_results
from jaxev.workflows.registry import Workflow, all_workflows
from jaxev.workflows.runner import write_workflow
from jaxev.workflows.steps import Steps


@dataclass(frozen=True, kw_only=True)
class HighestOptions:
    factor: float = 1.0
    idle: int = 0


@dataclass(frozen=True, eq=False)
class HighestTask(Task):
    factor: float

    def from_extremes(self, extremes):
        results = start_results(self.plan.outline)
        highest = self.factor * np.fmax.reduce(extremes.values, axis=1)
        add_by_site(results, "highest", highest, meaning=in_data_units("highest value"))
        add_by_site(results, "status", np.zeros(len(highest), int))
        add_by_site(results, "cautions", extremes.cautions)
        return results


class HighestSteps(Steps):
    def on_grid(self, grid, options):
        task = HighestTask(resolve_for_grid(Settings(), grid), options.factor)
        return GridWork(grid, task, "Highest values")


WORKFLOW = Workflow(
    name="highest",
    summary="Find the highest value.",
    files="A grid.",
    topic="Many sites",
    options=HighestOptions,
    steps=f"{__name__}:HighestSteps",
    stored={},
    maps=True,
)


def test_it_resumes_under_its_own_options_alone_and_has_a_report(tmp_path, monkeypatch):
    monkeypatch.setitem(all_workflows(), WORKFLOW.name, WORKFLOW)
    values = np.random.default_rng(0).gumbel(5, size=(40, 3))
    coords = {"year": np.arange(1980, 2020), "station": list("abc")}
    xr.DataArray(values, coords, name="hs", attrs={"units": "m"}).to_netcdf(tmp_path / "in.nc")

    def write(progress=None, **keywords):
        paths = (tmp_path / "in.nc", tmp_path / "out.nc")
        execution = Execution(chunk_size=1, progress=progress)
        return write_workflow(WORKFLOW, *paths, HighestOptions(**keywords), Reading(), execution)

    def stop_after_a_chunk(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(stop_after_a_chunk, factor=2.0, idle=1)
    with pytest.raises(ValueError, match="restart"):
        write(factor=3.0, idle=1)
    assert [note.code for note in write(factor=2.0, idle=1).notes] == ["option_unused"]

    with jaxev.open_result(tmp_path / "out.nc") as maps:
        np.testing.assert_allclose(maps["highest"], 2 * values.max(0))
        assert maps["highest"].attrs["units"] == "m"
        jaxev.write_report(maps, tmp_path / "page.html")
    assert "The highest value" in (tmp_path / "page.html").read_text()
