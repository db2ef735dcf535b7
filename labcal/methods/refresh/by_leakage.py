"""The chips' change, from the leakage. It passes through the same chips, and has no direction."""

import math
from dataclasses import replace

from labcal.arrays import TINY, BoolArray, ComplexArray, hann, power, rms, without_line
from labcal.diagnostics.restart import about_their_mean, by_chips
from labcal.methods.refresh.chip_change import ChipChange
from labcal.model.channels import chips_of
from labcal.model.chirp import Chirp
from labcal.results.calibration import Calibration

_MOST_LEFT_DEG = 1.0
# It must agree with the echoes within this many times their error, or this much.
_AGREES_SIGMAS, _AGREES_DEG = 3.0, 1.0
# The echoes are less sure of a tilt. This much of it turns the cascade's beam by 0.1 degrees.
_AGREES_WITH_TILT_DEG = 8.0


def refined_by_leakage(
    old: Calibration, samples: ComplexArray, chirp: Chirp, live: BoolArray, by_echoes: ChipChange
) -> ChipChange | None:
    """None unless the leakage has changed chip by chip, and as the echoes say."""
    if not (old.array and old.leakage and old.leakage.belongs_to(chirp)):
        return None
    window = hann(chirp.n_samples)
    stored, now = old.leakage.signal[live], (old.iq.correct(samples) if old.iq else samples)[live]
    ratio = (now * stored.conj()) @ window / (power(stored) @ window + TINY)
    if not ratio.all():
        return None
    logs, left_deg = by_chips(ratio, chips_of(live))
    apart_rad = about_their_mean((logs - by_echoes.logs).imag)
    beyond_tilt_deg = math.degrees(rms(without_line(apart_rad, old.array.virtual_m[live][:, :2])))
    agrees = beyond_tilt_deg < max(_AGREES_DEG, _AGREES_SIGMAS * by_echoes.error_deg)
    points_alike = math.degrees(rms(apart_rad)) < _AGREES_WITH_TILT_DEG
    if not (agrees and points_alike and left_deg < _MOST_LEFT_DEG):
        return None
    # The echoes vouch for it only as closely as they agree.
    error_deg = math.hypot(max(beyond_tilt_deg, left_deg), by_echoes.changed_deg)
    return replace(by_echoes, logs=logs, error_deg=min(by_echoes.error_deg, error_deg))
