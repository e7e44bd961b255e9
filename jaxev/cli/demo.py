"""`jaxev demo`."""

from pathlib import Path

from jaxev.cli.options import Json, Overwrite, SavingOptions
from jaxev.cli.output import present
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code


def demo(
    *,
    report: str | None = None,
    save: Path | None = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> int:
    """Find return levels for Goda's 21 storm-peak wave heights, which ship with the package.

    Parameters
    ----------
    report
        Where to write the report, or none. The default is jaxev-demo.html, or none with --json.
    save
        Keep the whole result in this .nc or .zarr file.
    """
    report = report or ("none" if json else "jaxev-demo.html")
    saving = SavingOptions(
        report=None if report == "none" else Path(report),
        save=save,
        site_name="Goda's (1988) sample",
        overwrite=overwrite,
    )
    saving.check(command="demo")
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.programs import short_process
    from jaxev.records.goda import goda_sample
    from jaxev.workflows.fit.calls import analyse

    if not json:
        print("Significant wave heights in metres, from Goda (1988).\n", flush=True)
    with short_process(), progress_bar("Fitting"):
        analysis = analyse(goda_sample(), periods=(10, 50, 100))
    status = present(analysis, json)
    save_results(analysis, saving)
    return status
