"""Renewing a calibration from one still capture of a reflector, at any angle.

A restart moves each chip as a whole, and leaves its antennas as they are. So the channels of one chip give
the reflector's direction, and what is left over belongs to the chips. That takes on the old
calibration's error in this one direction. The leakage has no direction, so where it tells the same story,
its figures are the ones used.
"""

import math
from dataclasses import replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, power, rms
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
from labcal.results.contents import with_logs
from labcal.results.quality import Findings, UnusableSweep

_SINES = np.linspace(-0.9, 0.9, 361)
_ROUNDS, _NUDGE = 4, 1e-5
# A reflector stands within a few degrees of the radar's height, and a chip's own antennas scatter by this.
_ELEVATION_SIGMA_RAD, _ANTENNA_SIGMA_RAD = 0.1, np.radians(1)
_LEAST_SHARE_SEEN = 0.9
_LEAKAGE_LEFT_DEG, _LEAKAGE_AGREES_DEG = 1.0, 3.0


def refresh(
    old: Calibration, samples: ComplexArray, chirp: Chirp, range_m: float | None = None
) -> Calibration:
    """`samples` are (tx, rx, sample).

    Patterns and pointing are kept; the verdict is fail if chips do not explain the change.
    """
    if not old.array:
        raise InputError("This calibration names no board, so it cannot be refreshed. Calibrate afresh.")
    findings = Findings("refresh")
    try:
        change = _change_by_reflector(old, samples, chirp, range_m, findings)
        if not findings.failures and (finer := _change_by_leakage(old, samples, chirp, change)) is not None:
            change = finer
            findings.note("Refreshed more finely by the leakage, which shows the same change.")
    except UnusableSweep as cause:
        change = np.zeros(old.channels.known.sum(), complex)
        findings.fail(str(cause))
    new = findings.quality()
    kept = [finding for finding in old.quality.findings if finding.source != "refresh"]
    quality = replace(
        new, figures={**old.quality.figures, **new.figures}, limits={**old.quality.limits, **new.limits}
    ).with_findings([*new.findings, *kept])
    return replace(_changed(old, change), quality=quality)


def _changed(old: Calibration, change: ComplexArray) -> Calibration:
    """`change` is each known channel's log gain. The leakage passes through the chips too."""
    errors, logs = old.channels, np.zeros(old.channels.known.shape, complex)
    logs[errors.known] = change - change.real.mean() - 1j * change.imag[0]
    leakage = old.leakage and replace(
        old.leakage, amplitudes=old.leakage.amplitudes * (errors.known * np.exp(logs))[..., None]
    )
    return replace(old, channels=with_logs(errors, logs), leakage=leakage)


def _by_chips(ratio: ComplexArray, chips: FloatArray) -> tuple[ComplexArray, float]:
    """The part of each channel's log ratio that its two chips explain, and the rms phase left over."""
    rough_rad = chips @ chip_phases(ratio, chips)
    rest = np.log(ratio * np.exp(-1j * rough_rad))
    explained = chips @ np.linalg.pinv(chips) @ rest
    return explained + 1j * rough_rad, rms((rest - explained).imag)


def _spread_deg(phase_rad: FloatArray) -> float:
    turns = np.exp(1j * phase_rad)
    return math.degrees(np.angle(turns * turns.mean().conj()).std())


def _change_by_leakage(
    old: Calibration, samples: ComplexArray, chirp: Chirp, by_reflector: ComplexArray
) -> ComplexArray | None:
    """None unless the leakage has changed chip by chip, and as the reflector says."""
    if not (old.leakage and old.leakage.belongs_to(chirp)):
        return None
    known, window = old.channels.known, hann(chirp.n_samples)
    stored, now = old.leakage.signal[known], (old.iq.correct(samples) if old.iq else samples)[known]
    ratio = (now * stored.conj()) @ window / (power(stored) @ window + TINY)
    if not ratio.all():
        return None
    change, left_rad = _by_chips(ratio, chips_of(known))
    agrees = _spread_deg((change - by_reflector).imag) < _LEAKAGE_AGREES_DEG
    return change if agrees and math.degrees(left_rad) < _LEAKAGE_LEFT_DEG else None


def _change_by_reflector(
    old: Calibration, samples: ComplexArray, chirp: Chirp, range_m: float | None, findings: Findings
) -> ComplexArray:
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

    change, left_rad = _by_chips(ratio, chips_of(known))
    azimuth_deg, left_deg = math.degrees(math.asin(sine)), math.degrees(left_rad)
    change_deg, change_db = _spread_deg(change.imag), float(change.real.std() / NEPERS_PER_DB)
    reason = (
        f"Terms per chip leave {left_deg:.1f} degrees unexplained. This is another board, its antennas have "
        "changed, or the reflector is not alone at its range or lies outside the calibrated sector. "
        "Calibrate afresh."
    )
    findings.grade("refresh_residual_deg", left_deg, limits.REFRESH_RESIDUAL_DEG, reason)
    findings.figures |= {
        "refresh_change_deg": change_deg,
        "refresh_change_db": change_db,
        "reflector_azimuth_deg": azimuth_deg,
    }
    findings.note(
        f"Refreshed on a reflector at {true_m:.2f} m and {azimuth_deg:z.1f} degrees: the chips had moved by "
        f"{change_deg:.1f} degrees and {change_db:.2f} dB rms, and {left_deg:.1f} degrees are left."
    )
    return change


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
