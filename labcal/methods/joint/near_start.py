"""Where nf-joint starts: the window to read the target with, and its rough place."""

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, hann, phasor, power, refine_peak, rms
from labcal.diagnostics import limits
from labcal.diagnostics.stops import require_places
from labcal.dsp.spectrum import RangeProfile, noise_gain, tukey
from labcal.errors import InputError
from labcal.methods.joint.point_fit import PointFit
from labcal.methods.options import MethodOptions
from labcal.model.chirp import Chirp
from labcal.model.forward import TYPICAL_COMMON_BIAS_M
from labcal.model.sweep import Sweep

_TAPERS = (0.15, 0.3, 0.6, 1.0)
_MAX_WALK_M = 0.3
# An echo this many range cells, plus the channels' spread in bias, from the target is another object.
_OWN_CELLS, _OWN_SPREAD_M = 5, 0.04
_POINTS_PER_ECHO = 4
_STEPS_PER_CELL = 4
# The walk's slope is the median over pairs of stops that lie at least this share of the sweep apart.
_LEAST_PAIR_SHARE, _MAX_SINE = 0.3, 0.9
_TRIAL_BIASES_M = np.linspace(*limits.PLAUSIBLE_COMMON_BIAS_M, 6)
_NEAREST_M, _RANGE_OVER_HEIGHT = 0.1, 1.2
# The rail is taken as mounted unless the other way round is better by this factor; a tiny array cannot tell.
_REVERSAL_MARGIN = 1.2
# Real: an antenna's delay depends on direction, which puts the walk's sine out by up to 0.24.
_LEAST_SINE_DOUBT, _DOUBT_DEVIATIONS = 0.3, 8
_FINE_BIASES_M = np.linspace(*limits.PLAUSIBLE_COMMON_BIAS_M, 36)
# A target that explains this much of its echo, at stops that line up this well, was really followed.
_LEAST_SHARE_EXPLAINED, _MOST_RAIL_RAD = 0.8, 0.5


def best_window(profile: RangeProfile, chirp: Chirp, apparent_m: float, n_stops: int) -> FloatArray:
    """The flattest window is the most precise, but lets in other echoes: weigh one against the other."""
    distance_m = profile.range_m - apparent_m
    others = np.maximum(profile.power - profile.floor, 0) * (
        np.abs(distance_m) > _OWN_CELLS * chirp.range_resolution_m + _OWN_SPREAD_M
    )
    lag = round(apparent_m / profile.range_m[1])

    def error_power(window: FloatArray) -> float:
        response = np.roll(power(np.fft.fft(window / window.sum(), len(others))), lag)
        envelope = np.max([np.roll(response, shift) for shift in (-1, 0, 1)], axis=0)
        # Some of the clutter averages out over the stops.
        clutter = float(others @ envelope) / _POINTS_PER_ECHO / np.sqrt(n_stops)
        return float(clutter + profile.floor * noise_gain(window) * chirp.n_samples / 2 / n_stops)

    return min((tukey(chirp.n_samples, tapered) for tapered in _TAPERS), key=error_power)


def locate(sweep: Sweep, apparent_m: float, options: MethodOptions) -> tuple[PointFit, ComplexArray]:
    """A first fit, and rough amplitudes. The walk in beat range gives a rough azimuth with no aliases."""
    chirp, n_stops, window = sweep.chirp, len(sweep.samples), hann(sweep.chirp.n_samples)
    height_m, step_m = options.target_height_m or 0.0, chirp.range_resolution_m / _STEPS_PER_CELL
    reach_m = min(np.ptp(sweep.positions_m) / 2, _MAX_WALK_M) + 2 * chirp.range_resolution_m
    grid_m = apparent_m + np.arange(-reach_m, reach_m, step_m)
    kernel = (
        phasor(-np.outer(chirp.beat_rad_per_m, grid_m)) * (window / window.sum()).astype(np.float32)[:, None]
    )
    spectra = (sweep.samples.reshape(-1, chirp.n_samples) @ kernel).reshape(n_stops, -1, len(grid_m))
    peak_m = np.array([refine_peak(row, row.argmax()) for row in power(spectra).sum(axis=1)]) * step_m
    apart_m = sweep.offsets_m[:, None] - sweep.offsets_m
    pairs = apart_m > _LEAST_PAIR_SHARE * apart_m.max()
    slope = float(
        np.clip(np.median((peak_m[:, None] - peak_m)[pairs] / apart_m[pairs]), -_MAX_SINE, _MAX_SINE)
    )
    line_m = slope * sweep.offsets_m + np.median(peak_m - slope * sweep.offsets_m)
    rough = spectra[np.arange(n_stops), :, np.clip(np.rint(line_m / step_m).astype(int), 0, len(grid_m) - 1)]

    def trial(direction: int, bias_m: float) -> PointFit:
        range_m = max(apparent_m - bias_m, _NEAREST_M, _RANGE_OVER_HEIGHT * abs(height_m))
        used, weights = np.ones(n_stops, bool), np.ones(rough.shape[1])
        return PointFit(
            sweep,
            direction * sweep.offsets_m,
            range_m,
            -direction * slope,
            height_m,
            used,
            weights,
            options.shape,
        )

    trials = [trial(direction, bias_m) for direction in (1, -1) for bias_m in _TRIAL_BIASES_M]
    fit = min(
        trials,
        key=lambda fit: (
            (1 - fit.start(rough)) * (1 if fit.offsets_m @ sweep.offsets_m > 0 else _REVERSAL_MARGIN)
        ),
    )
    fit.expected_range_m = max(apparent_m - TYPICAL_COMMON_BIAS_M, _NEAREST_M)
    doubt = (
        _DOUBT_DEVIATIONS * np.median(np.abs(peak_m - line_m)) / (sweep.offsets_m.std() * np.sqrt(n_stops))
    )
    ranges_m = np.maximum(apparent_m - _FINE_BIASES_M, max(_NEAREST_M, _RANGE_OVER_HEIGHT * abs(height_m)))
    fit.aim(ranges_m if fit.takes_range_from_rail else np.array([fit.range_m]), _LEAST_SINE_DOUBT + doubt)
    fit.start(rough)
    return fit, rough


def swept_sine(sweep: Sweep, apparent_m: float, options: MethodOptions) -> float | None:
    """The direction of the echo at that range, or None if the recording is no sweep that could show it."""
    try:
        require_places(sweep.array, sweep.positions_m)
    except InputError:
        return None
    fit, rough = locate(sweep, apparent_m, options)
    explained = fit.start(rough)
    fit.refine(rough)
    return fit.sine if explained > _LEAST_SHARE_EXPLAINED and rms(fit.rail_rad) < _MOST_RAIL_RAD else None
