"""The codes that qualify the US Geological Survey's yearly peaks of discharge and of stage."""

from collections.abc import Hashable

import pandas as pd

from jaxev.numerics.notes import Note
from jaxev.records.verdicts import FAILED, GREATER_THAN, LESS_THAN, add_note, state_quality

# The columns of stage. Each has its codes in a column such as "gage_ht_cd".
_STAGES = ("gage_ht", "ag_gage_ht")

# The codes of a discharge.
_NOT_IN_THE_RECORD = {"3": "dam failure", "O": "opportunistic value"}
_LIMITS = {"4": LESS_THAN, "8": GREATER_THAN}
_HISTORIC = "7"
_DAILY_MEAN = "1"
# Most long records have a smaller share of daily means than this, which does little harm.
_FEW = 0.1
_ALTERED = {"6": "regulation or diversion", "C": "urbanisation or another change to the basin"}

# The codes of a stage.
_NOT_THE_HIGHEST = "2"
_OTHER_DATUM = "[36]"
_BELOW_THE_GAUGE = "4"


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """State the quality of the peaks, in a table that has their codes."""
    if "peak_va" not in table or "peak_cd" not in table:
        return table
    qualify_discharge(table, "peak_va", table["peak_cd"])

    for name in table.columns.intersection(_STAGES):
        _note_unusual_floods(table, name)
        if f"{name}_cd" in table:
            qualify_stage(table, name, table[f"{name}_cd"])
    return table


def qualify_discharge(table: pd.DataFrame, column: Hashable, codes: pd.Series) -> None:
    """Apply codes such as "2,8" to a column of peak discharges, in place."""
    for code, verdict in _LIMITS.items():
        state_quality(table, column, _has(codes, code), verdict)
    for code, reason in _NOT_IN_THE_RECORD.items():
        state_quality(table, column, _has(codes, code), f"{FAILED}: {reason}")

    codes = codes[table[column].notna()]
    historic_count = _has(codes, _HISTORIC).sum()
    if historic_count:
        text = (
            f"{historic_count} of the peaks are historic (code 7), and are taken as ordinary "
            "years; they were noted because they were large, so the levels may be too high"
        )
        add_note(
            table,
            column,
            Note.serious("historic_peaks", text, "give their periods with `perception=`"),
        )
    mean_count = _has(codes, _DAILY_MEAN).sum()
    if mean_count > _FEW * len(codes):
        text = (
            f"{mean_count} of the peaks are only daily means (code 1), so the levels may be too low"
        )
        add_note(table, column, Note.warning("daily_means_as_peaks", text))
    for code, cause in _ALTERED.items():
        count = _has(codes, code).sum()
        if 0 < count < len(codes):
            text = (
                f"{count} of the {len(codes)} peaks are affected by {cause} (code {code}) and the "
                "others are not, so they may not have one distribution"
            )
            remedy = "fit only the years that are like the present"
            add_note(table, column, Note.warning("altered_peaks", text, remedy))


def qualify_stage(table: pd.DataFrame, column: Hashable, codes: pd.Series) -> None:
    """Apply the codes of a stage to a column of peak stages, in place."""
    state_quality(table, column, _has(codes, _BELOW_THE_GAUGE), LESS_THAN)

    codes = codes[table[column].notna()]
    if count := _has(codes, _OTHER_DATUM).sum():
        text = (
            f"{count} of the stages are at another site or datum, or in a year when the datum "
            "changed (codes 3 and 6), so the stages may not be comparable"
        )
        add_note(table, column, Note.warning("datum_changed", text))
    if count := _has(codes, _NOT_THE_HIGHEST).sum():
        text = (
            f"{count} of the stages are not the highest of their year (code 2), "
            "so the levels may be too low"
        )
        add_note(table, column, Note.warning("stage_not_highest", text))


def _note_unusual_floods(table: pd.DataFrame, stage: Hashable) -> None:
    """Warn of stages whose discharges are set aside. No code of a stage says as much."""
    codes = table["peak_cd"][table[stage].notna()]
    for code, reason in _NOT_IN_THE_RECORD.items():
        if count := _has(codes, code).sum():
            text = (
                f"{count} of the stages are used, though their discharge has code {code} ({reason})"
            )
            add_note(table, stage, Note.warning("unusual_floods", text))


def _has(codes: pd.Series, code: str) -> pd.Series:
    """Which cells hold a code. A list such as "2,7" may have been read as the number 2.7."""
    return codes.astype("string").str.contains(code, na=False).astype(bool)
