"""Using calibrated data: range, Doppler and angle, beam patterns and SAR images."""

from labcal.dsp.beam import BeamPattern, beam_pattern
from labcal.processing.backprojection import backproject
from labcal.processing.detection import Target, detect
from labcal.processing.processor import Processor
from labcal.processing.range_doppler import range_doppler

__all__ = ["BeamPattern", "Processor", "Target", "backproject", "beam_pattern", "detect", "range_doppler"]
