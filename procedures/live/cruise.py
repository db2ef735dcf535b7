"""How a pass is driven: its length, speed and number of frames, from the wavelength and the limits."""

import math
from dataclasses import dataclass

import numpy as np

from procedures.bench.derived_settings import array_of, waveform_of
from procedures.bench.file import Bench, external_of

# Frames must lie closer than a quarter wave, with room to bridge one that is lost.
_STEP_WAVELENGTHS = 0.17
# The carriage may cover this much while a frame's loops are sent.
_SMEAR_WAVELENGTHS = 1 / 32
# The cruise spans the array, or this much for a small one, and a ramp at each end comes on top.
_LEAST_CRUISE_WAVELENGTHS, _RAMP_M = 21, 5e-3
# Frames at rest before and after show where the motion lies. The slack is for ramps and late commands.
STILL_FRAMES, _SLACK_S = 3, 2.0
# A person needs longer to set off, and may dawdle.
_OPERATORS_SLACK_S = 6.0


@dataclass(frozen=True, slots=True)
class Cruise:
    length_m: float
    speed_m_per_s: float
    frame_period_s: float
    slack_s: float = _SLACK_S

    @property
    def step_m(self) -> float:
        return self.speed_m_per_s * self.frame_period_s

    @property
    def moving_s(self) -> float:
        return self.length_m / self.speed_m_per_s

    @property
    def n_frames(self) -> int:
        return math.ceil(self.length_m / self.step_m + self.slack_s / self.frame_period_s) + 2 * STILL_FRAMES


def pass_length_m(bench: Bench) -> float:
    if bench.sweep.length_mm:
        return bench.sweep.length_mm / 1e3
    if external := external_of(bench):
        return external.length_mm / 1e3
    least_m = _LEAST_CRUISE_WAVELENGTHS * waveform_of(bench).chirp.wavelength_m
    return max(float(np.ptp(array_of(bench).line_m)), least_m) + 2 * _RAMP_M


def cruise_of(bench: Bench, length_m: float, top_speed_m_per_s: float | None = None) -> Cruise:
    waveform = waveform_of(bench)
    wavelength_m = waveform.chirp.wavelength_m
    speed_m_per_s = min(
        _STEP_WAVELENGTHS * wavelength_m / waveform.frame_period_s,
        _SMEAR_WAVELENGTHS * wavelength_m / (waveform.n_loops * waveform.loop_period_s),
        bench.rail.speed_mm_per_s / 1e3,
        top_speed_m_per_s or math.inf,
    )
    slack_s = _OPERATORS_SLACK_S if external_of(bench) else _SLACK_S
    return Cruise(length_m, _round_down(speed_m_per_s), waveform.frame_period_s, slack_s)


def _round_down(speed_m_per_s: float) -> float:
    """To 0.01 mm/s, which every controller can be told exactly."""
    return max(math.floor(speed_m_per_s * 1e5 + 1e-6), 1) / 1e5
