"""The fit to the r largest values at each site of a grid."""

from dataclasses import dataclass

import numpy as np

from jaxev.extremes.cautions import Caution
from jaxev.numerics.status import Status
from jaxev.pipeline.exceedances import add_counts
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.grid.tasks import Task
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import Results
from jaxev.pipeline.site_results import add_by_site, start_results
from jaxev.validation.exceedances import are_far_apart
from jaxev.workflows.largest.fitting import LargestFitter
from jaxev.workflows.largest.tables import largest_in_series
from jaxev.workflows.yearly import LEVEL_VARIABLES


@dataclass(frozen=True, eq=False)
class LargestTask(Task):
    """Each site's fit for one r, with the test of its r-th values.

    Attributes:
        r: The number of values from each year.
        fitter: How they are fitted.
    """

    r: int
    fitter: LargestFitter

    @property
    def needs_every_value(self) -> bool:
        return True

    def from_extremes(self, extremes: BlockExtremes) -> Results:
        tables = largest_in_series(self.plan, extremes, self.r)
        if self.plan.is_one_site:
            # The notes on a lone site speak of every smaller r, though its maps are of the last.
            fits = self.fitter.fit_every_r(tables[0])
            sites = slice(-1, None)
        else:
            fits = self.fitter.fit_sites(tables)
            sites = slice(None)

        results = start_results(self.plan.outline)
        results.add_labels("period", self.fitter.periods)
        for name, values in fits.estimate.params.items():
            add_by_site(results, name, values[sites])
        for end, name in LEVEL_VARIABLES.items():
            add_by_site(results, name, getattr(fits.limits, end)[sites], ["period"])
        add_by_site(results, "p_value", fits.p_values[sites])
        add_by_site(results, "n", fits.estimate.n[sites], dtype=np.int32)
        is_spoilt = extremes.has_infinity | (extremes.cautions & Caution.DOUBTFUL_CODE > 0)
        status = np.where(is_spoilt, Status.DEGENERATE, fits.estimate.status[sites])
        add_by_site(results, "status", status)
        counts = self.fitter.count_exceedances(tables, results["return_level"])
        add_counts(results, counts)
        disagrees = Caution.RECORD_DISAGREES.where(are_far_apart([counts])[:, 0])
        add_by_site(results, "cautions", extremes.cautions | disagrees)
        add_by_site(results, PREDICTIVE_LEVEL, fits.predictive[sites], ["period"])
        PredictiveBasis.of(fits.estimate).label_variables(results)
        return results
