"""Renewing a calibration from one still capture of a reflector, at any angle.

A restart moves each chip as a whole, and leaves its antennas as they are. So the channels of one chip give
the reflector's direction, and what is left over belongs to the chips.
"""

import math
from dataclasses import replace

import numpy as np

from labcal.arrays import ComplexArray, power, rms, wrap
from labcal.diagnostics import limits
from labcal.diagnostics.echoes import REFLECTOR_DOUBT_M, find_target
from labcal.dsp.separable import chip_phases
from labcal.dsp.spectrum import hann, range_profile
from labcal.dsp.tones import estimate_tones, stands_out
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.curves import chips_of
from labcal.model.forward import NEPERS_PER_DB, TYPICAL_COMMON_BIAS_M, place_target
from labcal.results.calibration import Calibration
from labcal.results.contents import ChannelErrors
from labcal.results.quality import Findings, Quality, UnusableSweep

_SINES = np.linspace(-0.9, 0.9, 361)
_ROUNDS, _NUDGE = 4, 1e-5
# A reflector stands within a few degrees of the radar's height, and a chip's own antennas scatter by this.
_ELEVATION_SIGMA_RAD, _ANTENNA_SIGMA_RAD = 0.1, np.radians(1)
_LEAST_SHARE_SEEN = 0.9


def refresh(
    old: Calibration, samples: ComplexArray, chirp: Chirp, range_m: float | None = None
) -> Calibration:
    """`samples` are (tx, rx, sample).

    Patterns and pointing are kept; the verdict is fail if chips do not explain the change.
    """
    if not old.array:
        raise InputError("This calibration names no board, so it cannot be refreshed. Calibrate afresh.")
    findings = Findings()
    try:
        channels = _renewed_channels(old, samples, chirp, range_m, findings)
    except UnusableSweep as cause:
        channels = old.channels
        findings.failures.append(str(cause))
    new = findings.quality()
    verdict = "warn" if new.verdict == "pass" and old.quality.verdict == "warn" else new.verdict
    kept = tuple(reason for reason in old.quality.reasons if not reason.startswith("Refreshed"))
    quality = Quality(
        verdict,
        (*new.reasons, *kept),
        {**old.quality.figures, **new.figures},
        {**old.quality.limits, **new.limits},
    )
    # The leakage passes through the chips too, so what was stored of it no longer holds.
    return replace(old, channels=channels, quality=quality, leakage=None)


def _renewed_channels(
    old: Calibration, samples: ComplexArray, chirp: Chirp, range_m: float | None, findings: Findings
) -> ChannelErrors:
    corrected, window = replace(old.at_azimuth(0), leakage=None).apply(samples, chirp), hann(chirp.n_samples)
    apparent_m = find_target(range_profile(corrected, chirp), range_m, findings, REFLECTOR_DOUBT_M)
    known = old.channels.known
    chirps = corrected[known]
    tones = estimate_tones(chirps, chirp, apparent_m, window)
    seen = stands_out(tones, chirps, window)
    if seen.mean() < _LEAST_SHARE_SEEN:
        raise UnusableSweep(
            f"Only {seen.sum()} of {len(seen)} channels see the reflector clearly. Use a larger one."
        )
    true_m = float(np.median(tones.range_m)) - TYPICAL_COMMON_BIAS_M * (not old.range_bias_is_absolute)
    sine, ratio = _aim(old, tones.amplitude, chirp, true_m)

    chips = chips_of(known)
    phase_rad = chips @ chip_phases(ratio, chips)
    left_rad = np.angle(ratio * np.exp(-1j * phase_rad))
    by_chips = chips @ np.linalg.pinv(chips)
    phase_rad, left_rad = phase_rad + by_chips @ left_rad, left_rad - by_chips @ left_rad
    gain_db = by_chips @ np.log(np.abs(ratio)) / NEPERS_PER_DB
    gain_db -= gain_db.mean()

    azimuth_deg, left_deg = math.degrees(math.asin(sine)), math.degrees(rms(left_rad))
    change_deg = math.degrees(np.angle(np.exp(1j * phase_rad) * np.exp(-1j * phase_rad).mean()).std())
    reason = (
        f"Terms per chip leave {left_deg:.1f} degrees unexplained. This is another board, its antennas have "
        "changed, or the reflector is not alone at its range or lies outside the calibrated sector. "
        "Calibrate afresh."
    )
    findings.grade("refresh_residual_deg", left_deg, limits.REFRESH_RESIDUAL_DEG, reason)
    findings.figures |= {
        "refresh_change_deg": change_deg,
        "refresh_change_db": rms(gain_db),
        "reflector_azimuth_deg": azimuth_deg,
    }
    findings.notes.append(
        f"Refreshed on a reflector at {true_m:.2f} m and {azimuth_deg:z.1f} degrees: the chips had moved by "
        f"{change_deg:.1f} degrees and {rms(gain_db):.2f} dB rms, and {left_deg:.1f} degrees are left."
    )
    tables = np.array([old.channels.phase_rad, old.channels.gain_db, old.channels.range_bias_m])
    tables[0, known] = wrap(tables[0, known] + phase_rad - phase_rad[0])
    tables[1, known] += gain_db
    return ChannelErrors(*tables)


def _aim(
    old: Calibration, amplitudes: ComplexArray, chirp: Chirp, range_m: float
) -> tuple[float, ComplexArray]:
    """The reflector's sine, and each channel's amplitude over what the old calibration expects from there."""
    array, known, chips = old.array, old.channels.known, chips_of(old.channels.known)
    assert array

    def expected(sine: float, elevation_rad: float) -> ComplexArray:
        ideal = np.exp(
            1j * chirp.echo_phase_rad(array.paths_m(place_target(range_m, sine, elevation_rad * range_m)))
        )
        return np.asarray(ideal * old.patterns.at(np.array([sine]))[..., 0] if old.patterns else ideal)[known]

    # Only channels that share both chips add up in phase, whatever the chips have done.
    groups = np.unique(chips, axis=0, return_inverse=True)[1].ravel()
    pairs = np.eye(groups.max() + 1)[groups].T
    aim = np.array([max(_SINES, key=lambda sine: power(pairs @ (amplitudes / expected(sine, 0))).sum()), 0.0])
    within_chips = np.eye(len(chips)) - chips @ np.linalg.pinv(chips)
    prior = np.diag([0, (_ANTENNA_SIGMA_RAD / _ELEVATION_SIGMA_RAD) ** 2 * known.shape[1]])
    for _ in range(_ROUNDS):
        ratio = amplitudes / (here := expected(*aim))
        left_rad = np.angle(ratio * np.exp(-1j * chips @ chip_phases(ratio, chips)))
        slopes = (
            within_chips
            @ np.array([np.angle(expected(*(aim + _NUDGE * axis)) / here) for axis in np.eye(2)]).T
            / _NUDGE
        )
        aim = np.clip(
            aim
            + np.linalg.lstsq(slopes.T @ slopes + prior, slopes.T @ left_rad - prior @ aim, rcond=None)[0],
            -0.95,
            0.95,
        )
    return float(aim[0]), amplitudes / expected(*aim)
