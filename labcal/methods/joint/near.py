"""nf-joint: one near point target, fitted with every channel at every stop."""

from collections.abc import Iterator

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, phasor, power, rms, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.board import check_common_bias, grade_separability, is_range_known, report_dead
from labcal.diagnostics.echoes import around_target_m, find_target
from labcal.diagnostics.motion import require_motion
from labcal.diagnostics.revisit import check_revisit
from labcal.diagnostics.stops import (
    MISFIT_TOLERANCE,
    check_converged,
    leave_out,
    pointing_sigma_rad,
    report_stops,
    require_places,
    spoiled_stops,
)
from labcal.dsp.spectrum import blackman_harris, noise_gain, range_profile
from labcal.dsp.tones import estimate_tones
from labcal.methods.joint.near_start import best_window, locate
from labcal.methods.joint.point_fit import PointFit
from labcal.methods.method import Method
from labcal.methods.options import MethodOptions
from labcal.model.forward import NEPERS_PER_DB, TYPICAL_COMMON_BIAS_M
from labcal.model.sweep import Sweep
from labcal.results.contents import ChannelErrors
from labcal.results.estimate import Estimate, JointFit
from labcal.results.quality import Findings

_CAUSES = (
    "The target moved, is not a single point or shares its range with something else, "
    "or the positions have the wrong scale or unit."
)
_UNUSUAL_BIAS_M = 0.03
# Amplitudes read at one range for all channels are only good enough to show grossly spoiled stops.
_ROUGH_TOLERANCE = 0.1
# The noise in a residual is a little more than its estimate from the profile's floor.
_NOISE_MARGIN = 1.5
# A live channel has this SNR over all stops, and this share of the median channel's power.
_LIVE_SNR, _LIVE_SHARE = 25.0, 1e-3
_LEAST_NOISE_SHARE = 1e-6


def estimate_near_joint(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Fit g[c] d[i] exp(j k path) over stops i and channels c, then each channel's delay.

    The target's range rests on phase alone, so the range bias is absolute. Unobservable: the
    target's height, which is an input, and an error in the TX block's offset along x.
    """
    require_places(sweep.array, sweep.positions_m)
    chirp, n_stops = sweep.chirp, len(sweep.samples)
    profile = range_profile(sweep.samples, chirp)
    apparent_m = find_target(profile, options.range_m, findings)
    require_motion(sweep)
    window = best_window(profile, chirp, apparent_m, n_stops)
    noise = profile.floor * noise_gain(window) / noise_gain(blackman_harris(chirp.n_samples))

    fit, rough = locate(sweep, apparent_m, options.target_height_m or 0.0)
    _fit_sound_stops(fit, rough, _ROUGH_TOLERANCE)
    bias_m = _channel_tones(fit, apparent_m - fit.range_m, window)[0]
    amplitudes, slopes = _amplitudes(fit, bias_m, window)
    live = _weigh_channels(fit, fit.refine(amplitudes), noise, findings)
    residual = _fit_sound_stops(fit, amplitudes, MISFIT_TOLERANCE)[fit.used][:, live]
    bias_m, gains = _channel_tones(fit, float(np.median(bias_m[live])), window)
    shape = sweep.array.shape
    channels = ChannelErrors.from_amplitudes((gains * live).reshape(shape), bias_m.reshape(shape))

    misfit = np.sqrt(
        max(np.median(power(residual).mean(axis=1)) - _NOISE_MARGIN * noise, 0)
        / power(fit.gains[live]).mean()
    )
    findings.grade(
        "model_misfit", misfit, limits.POINT_MISFIT, f"The fit misses the data by {misfit:.0%}. {_CAUSES}"
    )
    _check_range_walk(fit, slopes, window, findings)
    check_common_bias(fit.range_m + float(np.mean(bias_m[live])), fit.range_m, findings)
    stops = report_stops(sweep, fit.offsets_m, fit.stop_phase_rad, fit.used, findings)
    _check_scale(fit, float(np.mean(bias_m[live])), findings)
    check_revisit(sweep, around_target_m(apparent_m), findings, fit.used)
    grade_separability(channels, findings, limits.SEPARABILITY_DEG, _CAUSES)
    check_converged(fit.has_converged, findings)
    range_sigma_m = float(np.hypot(fit.range_information**-0.5, fit.range_m * pointing_sigma_rad(stops)))
    findings.figures["target_range_sigma_mm"] = 1e3 * range_sigma_m
    sigma = _sigma(fit, residual, live, window)
    is_absolute = is_range_known(range_sigma_m, findings)
    return Estimate(channels, is_absolute, fit.target_m, JointFit(sigma, stops, fit.range_m, fit.sine))


def _fit_sound_stops(fit: PointFit, amplitudes: ComplexArray, tolerance: float) -> ComplexArray:
    while True:
        residual = fit.refine(amplitudes)
        misfit = power(residual) @ fit.weights / (power(fit.gains) @ fit.weights)
        if not (spoiled := spoiled_stops(misfit, np.abs(fit.stops), fit.rail_rad, fit.used, tolerance)).any():
            return residual
        fit.used = leave_out(fit.sweep, fit.used, spoiled)


def _without_target(fit: PointFit) -> Iterator[tuple[int, ComplexArray]]:
    """Each stop's chirps, (channel, sample), with the target's own beat frequency taken out."""
    beat, array = fit.sweep.chirp.beat_rad_per_m, fit.sweep.array
    for stop, paths_m in enumerate(fit.paths_m().reshape(-1, *array.shape)):
        by_tx, by_rx = (
            phasor(-np.outer(legs_m / 2, beat)) for legs_m in (paths_m[:, 0], paths_m[0] - paths_m[0, 0])
        )
        yield stop, (fit.sweep.samples[stop] * by_tx[:, None] * by_rx).reshape(-1, len(beat))


def _channel_tones(fit: PointFit, near_m: float, window: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """Add the stops up in phase; what is left in each channel is a tone at its range bias."""
    weights = (fit.wavefront() * (fit.stops * fit.used)[:, None]).conj().astype(np.complex64)
    total = np.zeros((weights.shape[1], len(window)), complex)
    for stop, chirps in _without_target(fit):
        total += weights[stop, :, None] * chirps
    tones = estimate_tones(total, fit.sweep.chirp, near_m, window)
    return tones.range_m, tones.amplitude


def _amplitudes(fit: PointFit, bias_m: FloatArray, window: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """Each chirp's amplitude at its expected beat frequency, and its derivative in range."""
    beat = fit.sweep.chirp.beat_rad_per_m
    matched = phasor(-np.outer(bias_m, beat))
    moments = (np.c_[window, window * beat] / window.sum()).astype(np.complex64)
    sums = np.array([(chirps * matched) @ moments for _, chirps in _without_target(fit)], complex)
    return sums[..., 0], sums[..., 1]


def _weigh_channels(fit: PointFit, residual: ComplexArray, noise: float, findings: Findings) -> BoolArray:
    """Drop the channels that do not see the target, and weigh the rest by their receiver's noise."""
    variance, signal = power(residual[fit.used]).mean(axis=0), power(fit.gains)
    live: BoolArray = signal * fit.used.sum() > _LIVE_SNR * np.maximum(variance, noise)
    live &= signal > _LIVE_SHARE * np.median(signal)
    report_dead(~live.reshape(fit.sweep.array.shape), live.size, findings, _CAUSES)
    fit.weights = live / _by_receiver(variance, live, fit.sweep.array.shape)
    return live


def _by_receiver(values: FloatArray, live: BoolArray, shape: tuple[int, int]) -> FloatArray:
    """Noise is a receiver's own, and one channel alone has too few stops to show it."""
    pooled = (values * live).reshape(shape).sum(axis=0) / np.maximum(live.reshape(shape).sum(axis=0), 1)
    return np.tile(np.maximum(pooled, _LEAST_NOISE_SHARE * pooled.max()), shape[0])


def _check_range_walk(fit: PointFit, slopes: ComplexArray, window: FloatArray, findings: Findings) -> None:
    """Phase wraps every 2 mm of range and the beat frequency does not, so it shows a target that crept."""
    beat = fit.sweep.chirp.beat_rad_per_m
    model = (fit.wavefront() * np.outer(fit.stops, fit.gains))[fit.used]
    spread, information = np.average(beat**2, weights=window), power(model) @ fit.weights
    walk_m = (slopes[fit.used] * model.conj()).imag @ fit.weights / (information * spread)
    walk_mm = 1e3 * np.sqrt(max(walk_m.var() - 3 * np.mean(1 / (2 * information * spread)), 0))
    findings.grade(
        "range_walk_mm",
        walk_mm,
        limits.RANGE_WALK_MM,
        f"The echo's range wanders by {walk_mm:.1f} mm. {_CAUSES}",
    )


def _check_scale(fit: PointFit, common_bias_m: float, findings: Findings) -> None:
    """The array's own size is the yardstick: positions in another scale leave a parabola in d."""
    offsets_m, rail_rad = fit.offsets_m[fit.used], fit.rail_rad[fit.used]
    parabola = fit.sweep.chirp.wavenumber_rad_per_m * (1 - fit.sine**2) * offsets_m**2 / fit.range_m
    parabola = without_line(parabola, offsets_m)
    error = float(parabola @ rail_rad / (parabola @ parabola))
    scatter_rad = max(
        rms(rail_rad - error * parabola) * np.sqrt(len(rail_rad) / (len(rail_rad) - 3)), np.radians(1)
    )
    # A wrong scale also moves the common bias. If that is unusual in the same sense, less proof is needed.
    is_corroborated = np.sign(error) * (common_bias_m - TYPICAL_COMMON_BIAS_M) > _UNUSUAL_BIAS_M
    significant = abs(error) > (1.5 if is_corroborated else 4) * scatter_rad / np.linalg.norm(parabola)
    reason = (
        f"The carriage seems to move {1 + error:.3f} times as far as the positions say. "
        "Check their scale (the rail's steps per mm); a bowed rail looks the same."
    )
    findings.grade("scale_error", abs(error) * significant, limits.SCALE_ERROR, reason)


def _sigma(fit: PointFit, residual: ComplexArray, live: BoolArray, window: FloatArray) -> ChannelErrors:
    """From the scatter over stops. A tilt that is one stop's alone (yaw, play) only moves the pointing."""
    array, n_used = fit.sweep.array, int(fit.used.sum())
    size = np.abs(fit.gains[live])
    tilts = np.c_[size, size * array.virtual_m[..., 0].ravel()[live]]
    across = residual.imag.T - tilts @ np.linalg.lstsq(tilts, residual.imag.T, rcond=None)[0]

    def relative_sigma(part: FloatArray) -> FloatArray:
        variance = np.zeros(live.size)
        variance[live] = np.sum(part**2, axis=1) / (n_used - 1)
        variance = _by_receiver(variance, live, array.shape) / power(fit.stops[fit.used]).sum()
        return np.asarray(np.sqrt(variance) / np.where(live, np.abs(fit.gains), np.nan)).reshape(array.shape)

    beat, along = fit.sweep.chirp.beat_rad_per_m, relative_sigma(residual.real.T)
    metres_per_rad = np.linalg.norm(window * beat) / (window @ beat**2) / np.sqrt(noise_gain(window))
    return ChannelErrors(relative_sigma(across), along / NEPERS_PER_DB, along * metres_per_rad)


NEAR_JOINT = Method(
    estimate=estimate_near_joint,
    advice="All 192 channels. Stand one thin metal post about 1 m ahead, level with the antennas, with "
    "nothing "
    "else within 30 cm of that distance.",
    check_plan=require_places,
    merges_runs=True,
)
