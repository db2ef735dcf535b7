"""The chips' change, from one echo that stands alone at its range.

The channels of one chip give the reflector's direction, and what is left over belongs to the chips. That
takes on the old calibration's error in this one direction.
"""

import math
from dataclasses import replace

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, hann, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.echoes import REFLECTOR_DOUBT_M, find_target
from labcal.diagnostics.reflector_direction import DirectionFinder
from labcal.diagnostics.restart import CHIPS_SHARE, LEFT_SHARE, by_chips, has_several_chips, name_moved
from labcal.dsp.spectrum import range_profile
from labcal.dsp.tones import estimate_tones, stands_out
from labcal.methods.refresh.antenna_change import beyond_promise_deg
from labcal.methods.refresh.chip_change import ChipChange
from labcal.model.channels import chips_of
from labcal.model.chirp import Chirp
from labcal.model.geometry import AntennaArray
from labcal.results.calibration import Calibration
from labcal.results.contents import bias_left_m
from labcal.results.quality import Findings, UnusableSweep
from labcal.results.stated_error import sector_of, stated_deg

_LEAST_SHARE_SEEN = 0.9
_PATTERN_ROUNDS = 2
# By chance, one shape among the antennas' twenty holds a twentieth of what is left.
_MOST_SHARE_OF_TILT, _LEAST_LEFT_RAD = 0.4, math.radians(0.3)


def change_by_reflector(
    old: Calibration, samples: ComplexArray, chirp: Chirp, live: BoolArray, range_m: float | None
) -> ChipChange:
    assert old.array
    findings, chips, window = Findings("refresh"), chips_of(live), hann(chirp.n_samples)

    def corrected_for(azimuth_deg: float, elevation_deg: float) -> ComplexArray:
        return replace(old.at_azimuth(azimuth_deg, elevation_deg), leakage=None).apply(samples, chirp)

    corrected = corrected_for(0, 0)
    apparent_m = find_target(range_profile(corrected, chirp), range_m, findings, REFLECTOR_DOUBT_M)
    tones = estimate_tones(corrected[live], chirp, apparent_m, window)
    seen = stands_out(tones, corrected[live], window)
    if seen.mean() < _LEAST_SHARE_SEEN:
        raise UnusableSweep(
            f"Only {seen.sum()} of {len(seen)} channels see the reflector clearly. Use a larger one."
        )
    true_m = float(np.median(tones.range_m)) - bias_left_m(old)
    amplitudes = np.zeros(live.shape, complex)
    amplitudes[live] = tones.amplitude
    direction = DirectionFinder(amplitudes, old.array, chirp, true_m).within(chips)
    for _ in range(_PATTERN_ROUNDS):
        corrected = corrected_for(*np.degrees(np.arcsin(direction)))
        amplitudes[live] = estimate_tones(corrected[live], chirp, apparent_m, window).amplitude
        if beam := DirectionFinder(amplitudes, old.array, chirp, true_m).corner_beam(direction):
            amplitudes /= beam.response
        finder = DirectionFinder(amplitudes, old.array, chirp, true_m)
        direction = finder.refined(direction, chips)
    if beam:
        findings.note(beam.description)

    logs, left_deg = by_chips(finder.ratio(direction), chips)
    left = np.log(finder.ratio(direction) * np.exp(-logs))
    if range_m is None and has_several_chips(chips):
        _require_one_direction(left.imag, old.array, live, true_m)
    azimuth_deg = findings.figures["reflector_azimuth_deg"] = math.degrees(math.asin(direction[0]))
    changed_deg = beyond_promise_deg(left[None], live, float(stated_deg(old, azimuth_deg)))
    left_deg = max(left_deg, changed_deg)
    reason = (
        f"Terms per chip leave {left_deg:.1f} degrees unexplained, most of all in {name_moved(left, live)}. "
        "This is another board, its antennas have changed, or the reflector is not alone at its range or "
        "lies outside the calibrated sector. Calibrate afresh."
    )
    findings.grade("refresh_residual_deg", left_deg, limits.REFRESH_RESIDUAL_DEG, reason)
    basis = f"a reflector at {true_m:.2f} m and {azimuth_deg:z.1f} degrees"
    if not has_several_chips(chips):
        return ChipChange(logs, basis, left_deg, changed_deg, findings, changed_deg)
    there_deg = left_deg / LEFT_SHARE
    low_deg, high_deg = sector_of(old)
    if not low_deg <= azimuth_deg <= high_deg:
        there_deg = max(there_deg, float(stated_deg(old, azimuth_deg)))
        findings.warn(
            f"The reflector stands at {azimuth_deg:.0f} degrees, outside the calibrated {low_deg:.0f} to "
            f"{high_deg:.0f}, so the antennas' patterns there enter the result. Move it inside."
        )
    return ChipChange(
        logs, basis, left_deg, math.hypot(CHIPS_SHARE * there_deg, changed_deg), findings, changed_deg
    )


def _require_one_direction(
    left_rad: FloatArray, array: AntennaArray, live: BoolArray, range_m: float
) -> None:
    """An echo that returns by another way than it left tilts the RX against the TX. The chips would take
    most of that for their own, and it shows only as a like tilt within each of them."""
    lever = without_line(array.baseline_m[live][:, 0], np.c_[chips_of(live), array.virtual_m[live][:, :2]])
    if (left_rad @ lever) ** 2 > _MOST_SHARE_OF_TILT * (lever @ lever) * np.sum(
        left_rad**2 + _LEAST_LEFT_RAD**2
    ):
        raise UnusableSweep(
            f"The strongest echo, at {range_m:.2f} m, leaves and returns by different directions, so it is "
            "no reflector."
        )
