from ._from_above import (
    Joint,
    ResponseAnalysis,
    Waves,
    analyse_response,
    joint,
    plot_associated,
    plot_chi,
    plot_contours,
    plot_waves,
    sea_states,
    waves,
)
from .joint_model import JointModel, fit_joint
from .responses import SeaStates, response_level
from .sea_state_fit import fit_sea_states
from .sea_state_model import SeaStateModel
from .short_term import ShortTerm, crest_law, height_law

__all__ = [
    "Joint",
    "JointModel",
    "ResponseAnalysis",
    "SeaStateModel",
    "SeaStates",
    "ShortTerm",
    "Waves",
    "analyse_response",
    "crest_law",
    "fit_joint",
    "fit_sea_states",
    "height_law",
    "joint",
    "plot_associated",
    "plot_chi",
    "plot_contours",
    "plot_waves",
    "response_level",
    "sea_states",
    "waves",
]
