"""How fast and how far a radar may be moved for its frames to be placed."""

import math
from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray
from labcal.model.chirp import Waveform
from labcal.model.geometry import AntennaArray
from labcal.odometry.ruler import Ruler

# Half the ruler's reach, so that the peak has lags on both sides, and one lost frame can be bridged.
_STEP_REACHES = 0.5
# Averaging a frame's loops over this much travel fades an echo from 60 degrees by 0.7 dB.
_BLUR_WAVELENGTHS = 1 / 8
# A shorter motion tells directions too coarsely for a fit or an image.
_LEAST_WAVELENGTHS = 10


@dataclass(frozen=True, slots=True)
class Pace:
    """`top_step_m` is the most from one frame to the next. `frame_period_s` is 0 if it is not known."""

    top_step_m: float
    least_length_m: float
    frame_period_s: float

    @classmethod
    def of(cls, array: AntennaArray, waveform: Waveform) -> "Pace":
        sends = np.isin(np.arange(array.shape[0]), waveform.tx_order)
        live: BoolArray = np.repeat(sends, array.shape[1])
        wavelength_m, busy_s = waveform.chirp.wavelength_m, waveform.n_loops * waveform.loop_period_s
        frames_per_blur = waveform.frame_period_s / busy_s if waveform.frame_period_s and busy_s else math.inf
        sharp_m = _BLUR_WAVELENGTHS * wavelength_m * frames_per_blur
        step_m = min(top_step_m(Ruler.of(array, live)), sharp_m)
        return cls(step_m, _LEAST_WAVELENGTHS * wavelength_m, waveform.frame_period_s)

    @property
    def top_speed(self) -> str:
        if not self.frame_period_s:
            return f"{self.top_step_m * 1e3:.2g} mm a frame"
        return f"{self.top_step_m / self.frame_period_s * 1e3:.3g} mm/s"


def top_step_m(ruler: Ruler) -> float:
    return _STEP_REACHES * ruler.reach_m
