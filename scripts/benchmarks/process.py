"""One site from file to table, as a whole process"""

import tempfile
from pathlib import Path

from benchmarks.intervals import buoy_record
from benchmarks.timing import Options, line, peer, process

PYEXTREMES = """
import sys, warnings, pandas as pd
from pyextremes import EVA
warnings.simplefilter("ignore")
model = EVA(pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)["hs"])
model.get_extremes("POT", threshold=4.5, r="48h")
model.fit_model(distribution="genpareto")
print(model.get_summary([1, 10, 100], alpha=0.95, n_samples={resamples}))
"""


def run(options: Options) -> None:
    name, series = buoy_record()
    with tempfile.TemporaryDirectory() as folder:
        series.to_csv(path := Path(folder) / "record.csv.gz")
        theirs = process("-c", PYEXTREMES.format(resamples=options.size(1000)), path)[0]
        for which in ("first", "second"):
            seconds, peak, _ = process(
                "-m", "jaxev", "fit", path, "--threshold", "4.5", JAXEV_CACHE_DIR=folder
            )
            line(
                f"{name} record, calibrated interval, {which} run",
                f"{seconds:.1f} s",
                f"{peak:.2f} GB",
            )
            peer("pyextremes", theirs, seconds)
    line("jaxev --help", f"{process('-m', 'jaxev', '--help')[0]:.2f} s")
