"""The calibration core: arrays in, arrays out. Only the names listed here are public."""

from labcal.diagnostics.comparison import Comparison, compare
from labcal.errors import DeviceError, InputError, LabcalError
from labcal.methods import METHODS, MethodOptions, calibrate
from labcal.methods.refresh import refresh
from labcal.model.boards import board
from labcal.model.channels import ChannelErrors
from labcal.model.chirp import Chirp, Waveform
from labcal.model.geometry import AntennaArray, cascade
from labcal.model.moves import plan_moves, plan_stops
from labcal.model.sweep import Sweep
from labcal.results.calibration import Calibration
from labcal.results.identity import RadarIdentity
from labcal.results.quality import Finding, Quality

__version__ = "0.1.0"
__all__ = [
    "METHODS",
    "AntennaArray",
    "Calibration",
    "ChannelErrors",
    "Chirp",
    "Comparison",
    "DeviceError",
    "Finding",
    "InputError",
    "LabcalError",
    "MethodOptions",
    "Quality",
    "RadarIdentity",
    "Sweep",
    "Waveform",
    "board",
    "calibrate",
    "cascade",
    "compare",
    "plan_moves",
    "plan_stops",
    "refresh",
]
