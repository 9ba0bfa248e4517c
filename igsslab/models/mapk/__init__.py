"""Three models of the MAPK cascade: "kholodenko", "kholodenko_no_feedback" and "huang_ferrell"."""

from igsslab.models.mapk.cascades import constants
from igsslab.models.mapk.cells import tissue
from igsslab.models.mapk.simulation import agents, dose_response, hill_coefficients, simulate

__all__ = ["agents", "constants", "dose_response", "hill_coefficients", "simulate", "tissue"]
