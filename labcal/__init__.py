"""The calibration core: arrays in, arrays out. Only the names listed here are public."""

from importlib.metadata import version

from labcal.diagnostics.comparison import compare
from labcal.errors import DeviceError, InputError, LabcalError
from labcal.methods import METHODS, MethodOptions, calibrate
from labcal.methods.refresh import refresh
from labcal.model.boards import board
from labcal.model.chirp import Chirp, Waveform
from labcal.model.geometry import AntennaArray, cascade
from labcal.model.moves import plan_moves, plan_stops
from labcal.model.sweep import Sweep
from labcal.results.calibration import Calibration
from labcal.results.contents import ChannelErrors
from labcal.results.quality import Finding, Quality

__version__ = version("labcal")
__all__ = [
    "METHODS",
    "AntennaArray",
    "Calibration",
    "ChannelErrors",
    "Chirp",
    "DeviceError",
    "Finding",
    "InputError",
    "LabcalError",
    "MethodOptions",
    "Quality",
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
