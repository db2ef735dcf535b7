"""The calibration methods, behind one function."""

from labcal.methods.options import MethodOptions
from labcal.methods.pipeline import calibrate
from labcal.methods.table import METHODS

__all__ = ["METHODS", "MethodOptions", "calibrate"]
