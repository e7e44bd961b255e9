"""One site's counts of exceedances as a table and a note, in the same form for every workflow."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.meanings import Meaning, meaning_of
from jaxev.pipeline.results import Results
from jaxev.validation.exceedances import SIGNIFICANCE, Counts, adjusted_p_values

# The keys of the whole table, and of the shorter one that is printed.
WHOLE = "exceedances"
PRINTED = "exceedances_by_answer"
_MOST_PERIODS_PRINTED = 8
_MEANINGS = {
    "answer": Meaning("answer that is checked against the record"),
    "observed": meaning_of("exceedances"),
    "expected": meaning_of("expected_exceedances"),
    "unknown": meaning_of("unknown_exceedances"),
}

Periods = Float[np.ndarray, " periods"]
# By the name of each answer, such as "sector NE", the counts of one site.
Answers = Mapping[str, Counts]


def check_answers(periods: Periods, answers: Answers) -> pd.DataFrame | None:
    """Return the table of some counts, and warn if any is far from the expected."""
    warn(*disagreement_notes(periods, answers))
    return exceedance_table(periods, answers)


def exceedance_table(periods: Periods, answers: Answers) -> pd.DataFrame | None:
    """Return a row for each answer and period that was checked, or None if none was."""
    tables = []
    for answer, counts in answers.items():
        columns = {name: np.ravel(getattr(counts, name)) for name in _MEANINGS if name != "answer"}
        tables.append(pd.DataFrame({"answer": answer, "period": periods, **columns}).dropna())
    return join_tables(tables)


def join_tables(tables: Iterable[pd.DataFrame | None]) -> pd.DataFrame | None:
    """Return some tables of exceedances as one, which has `unknown` only if any value is."""
    present = [table for table in tables if table is not None and len(table)]
    if not present:
        return None
    joined = pd.concat([_with_unknown(table) for table in present], ignore_index=True)
    joined = joined.astype({"observed": np.int64, "unknown": np.int64})
    if joined["unknown"].any():
        return joined
    return joined.drop(columns="unknown")


def _with_unknown(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(unknown=table.get("unknown", 0))


def disagreement_notes(periods: Periods, answers: Answers) -> list[Note]:
    """Return a note on the worst answer, if the record disagrees with any."""
    if not answers or not len(periods):
        return []
    p_values = adjusted_p_values(list(answers.values())).reshape(len(answers), len(periods))
    failure_count = np.count_nonzero(p_values < SIGNIFICANCE)
    if not failure_count:
        return []
    row, column = np.unravel_index(p_values.argmin(), p_values.shape)
    answer, counts = list(answers.items())[row]
    observed, unknown, expected = (np.ravel(values)[column] for values in counts[:3])

    times = "once" if (observed, unknown) == (1, 0) else f"{_count_text(observed, unknown)} times"
    at_most = "at most " if counts.is_a_ceiling else ""
    text = (
        f"the record exceeds the {periods[column]:g}-year answer for {answer} {times}, where "
        f"{at_most}{_expected_text(expected)} would be expected, so it is likely "
    )
    text += "not extreme enough" if observed > expected else "too extreme"
    if failure_count > 1:
        text += f" (the worst of {failure_count} such answers)"
    return [Caution.RECORD_DISAGREES.saying(text)]


def write_exceedances(results: Results, table: pd.DataFrame) -> None:
    """Add the whole table, and for printing one with a row for each answer."""
    results.add_table(WHOLE, "Exceedances", table, meanings=_MEANINGS, is_printed=False)

    title = "Exceedances in the record: observed (expected)"
    if "unknown" in table:
        title += "; a range allows for ties and bounds"
    # The record says most about the shortest periods.
    periods = np.unique(table["period"])
    if len(periods) > _MOST_PERIODS_PRINTED:
        periods = periods[:_MOST_PERIODS_PRINTED]
        title += f", at the {_MOST_PERIODS_PRINTED} shortest periods"
    cells: dict[tuple[str, float], str] = {}
    for row in _with_unknown(table).to_dict("records"):
        count = _count_text(row["observed"], row["unknown"])
        cells[row["answer"], row["period"]] = f"{count} ({_expected_text(row['expected'])})"
    answers = table["answer"].unique().tolist()
    columns = {"answer": answers}
    for period in periods:
        columns[f"{period:g}-year"] = [cells.get((answer, period), "-") for answer in answers]
    results.add_table(PRINTED, title, pd.DataFrame(columns), in_json=False)


def _count_text(observed: float, unknown: float) -> str:
    if unknown:
        return f"{observed:,.0f} to {observed + unknown:,.0f}"
    return f"{observed:,.0f}"


def _expected_text(expected: float) -> str:
    if expected >= 100:
        return f"{expected:,.0f}"
    if expected >= 1:
        return f"{expected:.1f}"
    return f"{expected:.2g}"
