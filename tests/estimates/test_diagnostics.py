import numpy as np

from jaxev.estimates.diagnostics import Diagnostics
from jaxev.numerics.notes import Severity, collect_notes


def notes_of(rhat, acceptance):
    """Return the notes for chains of one parameter, with plenty of effective draws."""
    rhat = np.asarray(rhat)[..., None]
    acceptance = np.asarray(acceptance)
    diagnostics = Diagnostics(rhat, np.full_like(rhat, 1000), acceptance, 0 * acceptance)
    with collect_notes() as notes:
        diagnostics.warn()
    return notes


def test_converged_chains_give_no_note():
    assert notes_of(rhat=1.0, acceptance=0.8) == []


def test_unconverged_chains_give_a_serious_note():
    (note,) = notes_of(rhat=1.3, acceptance=0.8)
    assert note.code == "chains_not_converged"
    assert note.severity == Severity.SERIOUS
    assert note.sites is None
    assert "R-hat 1.300" in note.text


def test_the_note_of_a_batch_names_only_sites_that_were_sampled_and_did_not_converge():
    (note,) = notes_of(rhat=[1.0, 1.3, np.nan], acceptance=[0.8, 0.8, np.nan])
    assert note.sites.positions == (1,)
    assert note.sites.total == 3
