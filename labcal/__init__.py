"""The calibration core: arrays in, arrays out. Only the names listed here are public."""

from labcal.boards import board
from labcal.calibration import Calibration, ChannelErrors
from labcal.chirp import Chirp, Waveform
from labcal.comparison import compare
from labcal.errors import DeviceError, InputError, LabcalError
from labcal.geometry import AntennaArray, cascade
from labcal.methods import METHODS, MethodOptions, calibrate
from labcal.moves import plan_moves, plan_stops
from labcal.quality import Quality
from labcal.sweep import Sweep

__all__ = [
    "METHODS",
    "AntennaArray",
    "Calibration",
    "ChannelErrors",
    "Chirp",
    "DeviceError",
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
]
