"""Using calibrated data: range, Doppler and angle, beam patterns and SAR images."""

from labcal.dsp.beam import BeamPattern, beam_pattern
from labcal.dsp.range_doppler import range_doppler
from labcal.processing.backprojection import backproject
from labcal.processing.detection import Target, detect
from labcal.processing.processor import Processor

__all__ = ["BeamPattern", "Processor", "Target", "backproject", "beam_pattern", "detect", "range_doppler"]
