"""nf-joint: one near point target, fitted with every channel at every stop."""

from collections.abc import Iterator

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, phasor, power, refine_peak, rms, without_line
from labcal.calibration import ChannelErrors
from labcal.chirp import Chirp
from labcal.methods.echoes import find_target
from labcal.methods.estimate import (
    PLAUSIBLE_COMMON_BIAS_M,
    SEPARABILITY_LIMITS_DEG,
    TYPICAL_COMMON_BIAS_M,
    Estimate,
    JointFit,
    check_common_bias,
    grade_separability,
    is_range_known,
    report_dead,
)
from labcal.methods.motion import require_motion
from labcal.methods.options import MethodOptions
from labcal.methods.point_fit import PointFit
from labcal.methods.revisit import check_revisit
from labcal.methods.stops import MISFIT_TOLERANCE, leave_out, report_stops, require_places, spoiled_stops
from labcal.methods.tones import estimate_tones
from labcal.quality import Findings
from labcal.spectrum import RangeProfile, blackman_harris, hann, range_profile, tukey
from labcal.sweep import Sweep

_CAUSES = (
    "The target moved, is not a single point or shares its range with something else, "
    "or the positions have the wrong scale or unit."
)
_TAPERS = (0.15, 0.3, 0.6, 1.0)
_MAX_WALK_M = 0.3
_UNUSUAL_BIAS_M = 0.03
# Amplitudes read at one range for all channels are only good enough to show grossly spoiled stops.
_ROUGH_TOLERANCE = 0.1


def estimate_near_joint(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Fit g[c] d[i] exp(j k path) over stops i and channels c, then each channel's delay.

    The target's range rests on phase alone, so the range bias is absolute. Unobservable: the
    target's height, which is an input, and an error in the TX block's offset along x.
    """
    require_places(sweep)
    chirp, n_stops = sweep.chirp, len(sweep.samples)
    profile = range_profile(sweep.samples, chirp)
    apparent_m = find_target(profile, options.range_m, findings)
    require_motion(sweep)
    window = _best_window(profile, chirp, apparent_m, n_stops)
    noise = profile.floor * _noise_gain(window) / _noise_gain(blackman_harris(chirp.n_samples))

    fit, rough = _locate(sweep, apparent_m, options.target_height_m or 0.0)
    _fit_sound_stops(fit, rough, _ROUGH_TOLERANCE)
    bias_m = _channel_tones(fit, apparent_m - fit.range_m, window)[0]
    amplitudes, slopes = _amplitudes(fit, bias_m, window)
    live = _weigh_channels(fit, fit.refine(amplitudes), noise, findings)
    residual = _fit_sound_stops(fit, amplitudes, MISFIT_TOLERANCE)[fit.used][:, live]
    bias_m, gains = _channel_tones(fit, float(np.median(bias_m[live])), window)
    shape = sweep.array.shape
    channels = ChannelErrors.from_amplitudes((gains * live).reshape(shape), bias_m.reshape(shape))

    misfit = np.sqrt(
        max(np.median(power(residual).mean(axis=1)) - 1.5 * noise, 0) / power(fit.gains[live]).mean()
    )
    findings.grade("model_misfit", misfit, (0.1, 0.25), f"The fit misses the data by {misfit:.0%}. {_CAUSES}")
    _check_range_walk(fit, slopes, window, findings)
    check_common_bias(fit.range_m + float(np.mean(bias_m[live])), fit.range_m, findings)
    stops = report_stops(sweep, fit.offsets_m, fit.stop_phase_rad, fit.used, findings)
    _check_scale(fit, float(np.mean(bias_m[live])), findings)
    check_revisit(sweep, (apparent_m - 0.2, apparent_m + 0.2), findings, fit.used)
    grade_separability(channels, findings, SEPARABILITY_LIMITS_DEG, _CAUSES)
    findings.figures["target_range_sigma_mm"] = (
        1e3
        * fit.range_m
        * float(
            np.hypot(
                fit.range_information**-0.5 / fit.range_m, np.radians(findings.figures["pointing_sigma_deg"])
            )
        )
    )
    sigma = _sigma(fit, residual, live, window)
    is_absolute = is_range_known(findings.figures["target_range_sigma_mm"] / 1e3, findings)
    return Estimate(channels, is_absolute, fit.target_m, JointFit(sigma, stops, fit.range_m, fit.sine))


def _noise_gain(window: FloatArray) -> float:
    return float(np.sum(window**2) / window.sum() ** 2)


def _best_window(profile: RangeProfile, chirp: Chirp, apparent_m: float, n_stops: int) -> FloatArray:
    """The flattest window is the most precise, but lets in other echoes: weigh one against the other."""
    distance_m = profile.range_m - apparent_m
    others = np.maximum(profile.power - profile.floor, 0) * (
        np.abs(distance_m) > 5 * chirp.range_resolution_m + 0.04
    )
    lag = round(apparent_m / profile.range_m[1])

    def error_power(window: FloatArray) -> float:
        response = np.roll(power(np.fft.fft(window / window.sum(), len(others))), lag)
        envelope = np.max([np.roll(response, shift) for shift in (-1, 0, 1)], axis=0)
        # An echo fills about four points of the profile. Some of it averages out over the stops.
        clutter = float(others @ envelope) / 4 / np.sqrt(n_stops)
        return float(clutter + profile.floor * _noise_gain(window) * chirp.n_samples / 2 / n_stops)

    return min((tukey(chirp.n_samples, tapered) for tapered in _TAPERS), key=error_power)


def _locate(sweep: Sweep, apparent_m: float, height_m: float) -> tuple[PointFit, ComplexArray]:
    """A first fit, and rough amplitudes. The walk in beat range gives an azimuth free of aliases."""
    chirp, n_stops, window = sweep.chirp, len(sweep.samples), hann(sweep.chirp.n_samples)
    step_m = chirp.range_resolution_m / 4
    reach_m = min(np.ptp(sweep.positions_m) / 2, _MAX_WALK_M) + 2 * chirp.range_resolution_m
    grid_m = apparent_m + np.arange(-reach_m, reach_m, step_m)
    kernel = (
        phasor(-np.outer(chirp.beat_rad_per_m, grid_m)) * (window / window.sum()).astype(np.float32)[:, None]
    )
    spectra = (sweep.samples.reshape(-1, chirp.n_samples) @ kernel).reshape(n_stops, -1, len(grid_m))
    peak_m = np.array([refine_peak(row, row.argmax()) for row in power(spectra).sum(axis=1)]) * step_m
    apart_m = sweep.offsets_m[:, None] - sweep.offsets_m
    pairs = apart_m > 0.3 * apart_m.max()
    slope = float(np.clip(np.median((peak_m[:, None] - peak_m)[pairs] / apart_m[pairs]), -0.9, 0.9))
    line_m = slope * sweep.offsets_m + np.median(peak_m - slope * sweep.offsets_m)
    rough = spectra[np.arange(n_stops), :, np.clip(np.rint(line_m / step_m).astype(int), 0, len(grid_m) - 1)]

    def trial(direction: int, bias_m: float) -> PointFit:
        range_m = max(apparent_m - bias_m, 0.1, 1.2 * abs(height_m))
        used, weights = np.ones(n_stops, bool), np.ones(rough.shape[1])
        return PointFit(
            sweep, direction * sweep.offsets_m, range_m, -direction * slope, height_m, used, weights
        )

    trials = [
        trial(direction, bias_m)
        for direction in (1, -1)
        for bias_m in np.linspace(*PLAUSIBLE_COMMON_BIAS_M, 6)
    ]
    # The rail is taken as mounted unless the other way round is clearly better; a tiny array cannot tell.
    fit = min(
        trials, key=lambda fit: (1 - fit.start(rough)) * (1 if fit.offsets_m @ sweep.offsets_m > 0 else 1.2)
    )
    fit.expected_range_m = max(apparent_m - TYPICAL_COMMON_BIAS_M, 0.1)
    doubt = 8 * np.median(np.abs(peak_m - line_m)) / (sweep.offsets_m.std() * np.sqrt(n_stops))
    fit.aim(min(0.02 + doubt, 0.9))
    fit.start(rough)
    return fit, rough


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
    live: BoolArray = signal * fit.used.sum() > 25 * np.maximum(variance, noise)
    live &= signal > 1e-3 * np.median(signal)
    report_dead(~live.reshape(fit.sweep.array.shape), live.size, findings, _CAUSES)
    fit.weights = live / _by_receiver(variance, live, fit.sweep.array.shape)
    return live


def _by_receiver(values: FloatArray, live: BoolArray, shape: tuple[int, int]) -> FloatArray:
    """Noise is a receiver's own, and one channel alone has too few stops to show it."""
    pooled = (values * live).reshape(shape).sum(axis=0) / np.maximum(live.reshape(shape).sum(axis=0), 1)
    return np.tile(np.maximum(pooled, 1e-6 * pooled.max()), shape[0])


def _check_range_walk(fit: PointFit, slopes: ComplexArray, window: FloatArray, findings: Findings) -> None:
    """Phase wraps every 2 mm of range and the beat frequency does not, so it shows a target that crept."""
    beat = fit.sweep.chirp.beat_rad_per_m
    model = (fit.wavefront() * np.outer(fit.stops, fit.gains))[fit.used]
    spread, information = np.average(beat**2, weights=window), power(model) @ fit.weights
    walk_m = (slopes[fit.used] * model.conj()).imag @ fit.weights / (information * spread)
    walk_mm = 1e3 * np.sqrt(max(walk_m.var() - 3 * np.mean(1 / (2 * information * spread)), 0))
    findings.grade(
        "range_walk_mm", walk_mm, (0.3, 1), f"The echo's range wanders by {walk_mm:.1f} mm. {_CAUSES}"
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
    findings.grade("scale_error", abs(error) * significant, (0.01, 0.06), reason)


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
    metres_per_rad = np.linalg.norm(window * beat) / (window @ beat**2) / np.sqrt(_noise_gain(window))
    return ChannelErrors(relative_sigma(across), along * 20 / np.log(10), along * metres_per_rad)
