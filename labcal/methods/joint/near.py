"""nf-joint: one near point target, fitted with every channel at every stop."""

from collections.abc import Iterator

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, phasor, power
from labcal.diagnostics import limits
from labcal.diagnostics.board import check_common_bias, grade_separability, is_range_known, report_dead
from labcal.diagnostics.echoes import around_target_m, find_near_target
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
from labcal.dsp.band import ripple_of_echo
from labcal.dsp.spectrum import blackman_harris, noise_gain, range_profile
from labcal.dsp.tones import estimate_tones
from labcal.methods.joint.near_checks import (
    POINT_CAUSES,
    by_receiver,
    check_range_walk,
    check_scale,
    point_sigma,
)
from labcal.methods.joint.near_start import best_window, locate
from labcal.methods.joint.point_fit import PointFit
from labcal.methods.method import Method
from labcal.methods.options import OF_TARGET, MethodOptions
from labcal.model.channels import ChannelErrors
from labcal.model.geometry import name_channels
from labcal.model.response import BoardResponse
from labcal.model.sweep import Sweep
from labcal.results.estimate import Echoes, Estimate, JointFit
from labcal.results.quality import Findings

# Amplitudes read at one range for all channels are only good enough to show grossly spoiled stops.
_ROUGH_TOLERANCE = 0.1
# The noise in a residual is a little more than its estimate from the profile's floor.
_NOISE_MARGIN = 1.5
# A live channel has this SNR over all stops, and this share of the median channel's power.
_LIVE_SNR, _LIVE_SHARE = 25.0, 1e-3


def estimate_near_joint(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Fit g[c] d[i] exp(j k path) over stops i and channels c, then each channel's delay.

    The target's range rests on phase alone, so the range bias is absolute. Unobservable: the
    target's height, which is an input, and an error in the TX block's offset along x.
    """
    require_places(sweep.array, sweep.positions_m)
    chirp, n_stops = sweep.chirp, len(sweep.samples)
    profile = range_profile(sweep.samples, chirp)
    apparent_m = find_near_target(profile, options.range_m, findings)
    require_motion(sweep, findings)
    window = best_window(profile, chirp, apparent_m, n_stops)
    noise = profile.floor * noise_gain(window) / noise_gain(blackman_harris(chirp.n_samples))

    fit, rough = locate(sweep, apparent_m, options)
    _fit_sound_stops(fit, rough, _ROUGH_TOLERANCE)
    bias_m = estimate_tones(_added_in_phase(fit), chirp, apparent_m - fit.range_m, window).range_m
    amplitudes, slopes = _amplitudes(fit, bias_m, window)
    live = _weigh_channels(fit, fit.refine(amplitudes), noise, findings)
    residual = _fit_sound_stops(fit, amplitudes, MISFIT_TOLERANCE)[fit.used][:, live]
    total = _added_in_phase(fit)
    tones = estimate_tones(total, chirp, float(np.median(bias_m[live])), window)
    bias_m, gains = tones.range_m, tones.amplitude
    shape = sweep.array.shape
    channels = ChannelErrors.from_amplitudes((gains * live).reshape(shape), bias_m.reshape(shape))

    unexplained = np.median(power(residual).mean(axis=1)) - _NOISE_MARGIN * noise
    misfit = np.sqrt(max(unexplained, 0) / power(fit.gains[live]).mean())
    findings.grade(
        "model_misfit",
        misfit,
        limits.POINT_MISFIT,
        f"The fit misses the data by {misfit:.0%}. {POINT_CAUSES}",
    )
    check_converged(fit.has_converged, findings)
    check_range_walk(fit, slopes, window, findings)
    check_common_bias(fit.range_m + float(np.mean(bias_m[live])), fit.range_m, findings)
    stops = report_stops(sweep, fit.offsets_m, fit.stop_phase_rad, fit.used, findings)
    change = check_revisit(sweep, around_target_m(apparent_m), findings, fit.used)
    check_scale(fit, channels, change, findings)
    grade_separability(channels, findings, limits.SEPARABILITY_DEG, POINT_CAUSES)

    range_sigma_m = float(np.hypot(fit.range_information**-0.5, fit.range_m * pointing_sigma_rad(stops)))
    findings.figures["target_range_sigma_mm"] = 1e3 * range_sigma_m
    is_size_known = options.target_radius_m is not None
    if (is_absolute := is_range_known(range_sigma_m, findings)) and not is_size_known:
        findings.note(
            "The target was taken as a point. If it is round, its radius is in the range bias: give --radius."
        )
    trusted = _trusted_channels(sweep, channels.known, fit, options, findings)
    band = ripple_of_echo(total[trusted.ravel()], bias_m[trusted.ravel()], trusted, chirp)
    return Estimate(
        response=BoardResponse(chirp.reference_frequency_hz, channels.only(trusted), band),
        echoes=Echoes.of_target(fit.target_m, np.ptp(fit.offsets_m), is_size_known=is_size_known),
        range_bias_is_absolute=is_absolute,
        target_m=fit.target_m,
        joint=JointFit(point_sigma(fit, residual, live, window).only(trusted)),
        stops=stops,
    )


def _trusted_channels(
    sweep: Sweep, known: BoolArray, fit: PointFit, options: MethodOptions, findings: Findings
) -> BoolArray:
    """The channels off the line see the target's height, which a horizontal rail cannot find."""
    array = sweep.array
    line, raised_m = known & array.on_line, np.ptp(array.virtual_m[known][:, 1])
    if line.sum() == known.sum() or options.shape.is_post:
        return known
    per_mm_deg = np.degrees(2 * sweep.chirp.wavenumber_rad_per_m * raised_m * 1e-3 / fit.range_m)
    has_line = line.any() and np.ptp(array.virtual_m[line][:, 0]) > sweep.pitch_m / 2
    if options.target_height_m is None and has_line:
        findings.note(
            f"{name_channels(known & ~line)} lie off the horizontal line, and stay uncalibrated. Give the "
            "target's --height, or for an upright post its --radius."
        )
        return np.asarray(line)
    findings.note(
        f"The target's height was taken as {fit.height_m:g} m. Each mm of error tilts the channels above one "
        f"another by up to {per_mm_deg:.1f} degrees, which turns the beam up or down."
    )
    return known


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


def _added_in_phase(fit: PointFit) -> ComplexArray:
    """Add the stops up in phase; what is left in each channel is a tone at its range bias."""
    weights = (fit.wavefront() * (fit.stops * fit.used)[:, None]).conj().astype(np.complex64)
    total = np.zeros((weights.shape[1], fit.sweep.chirp.n_samples), complex)
    for stop, chirps in _without_target(fit):
        total += weights[stop, :, None] * chirps
    return total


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
    report_dead(~live.reshape(fit.sweep.array.shape), live.size, findings, POINT_CAUSES)
    fit.weights = live / by_receiver(variance, live, fit.sweep.array.shape)
    return live


NEAR_JOINT = Method(
    options=OF_TARGET,
    estimate=estimate_near_joint,
    advice="Good near its target's direction. Stand one metal post about 1 m ahead, with "
    "nothing "
    "else within 30 cm of that distance.",
    check_plan=require_places,
    merges_runs=True,
)
