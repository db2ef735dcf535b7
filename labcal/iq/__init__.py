"""I/Q imbalance: its model and Cramer-Rao bound, two estimators, and its removal."""

from labcal.iq.bound import chirps_needed, cramer_rao_bound, fisher_matrix
from labcal.iq.estimators import estimate_blind, estimate_ml
from labcal.iq.model import Imbalance

__all__ = ["Imbalance", "chirps_needed", "cramer_rao_bound", "estimate_blind", "estimate_ml", "fisher_matrix"]
