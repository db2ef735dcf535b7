"""nf: Algorithm 2 of the paper. One near point target, located by the sweep itself."""

import numpy as np
from scipy.optimize import minimize_scalar

from labcal.arrays import BoolArray, ComplexArray, FloatArray, power, refine_peak, rms, wrap
from labcal.calibration import ChannelErrors
from labcal.methods.common_point import chirps_at_common_point
from labcal.methods.echoes import find_target
from labcal.methods.estimate import (
    SEPARABILITY_LIMITS_DEG,
    TYPICAL_COMMON_BIAS_M,
    Estimate,
    check_common_bias,
    grade_separability,
    is_range_known,
    keep_separable,
    report_dead,
)
from labcal.methods.motion import require_motion
from labcal.methods.options import MethodOptions
from labcal.methods.revisit import check_revisit
from labcal.methods.tones import estimate_tones, stands_out
from labcal.quality import Findings
from labcal.separable import split_phases
from labcal.spectrum import hann, range_profile
from labcal.sweep import Sweep

# What a board leaves outside TX + RX terms, and (89) must take for curvature.
_CHANNEL_SCATTER_RAD = np.radians(1.5)
_CAUSES = (
    "The target moved, is not a single point or shares its range with something else, "
    "or the positions have the wrong direction or scale."
)


def place_target(range_m: float, sine: float, height_m: float) -> FloatArray:
    """(88) in Cartesian form; `sine` is x / range."""
    x_m = range_m * sine
    return np.array([x_m, height_m, np.sqrt(max(range_m**2 - x_m**2 - height_m**2, 1e-6))])


def estimate_near_field(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Azimuth from one channel's synthetic aperture, range from (89), then (76), (77) and (44)-(47).

    The range rests on phase alone, so the bias is absolute, and as wrong as that range is.
    """
    chirp, window, height_m = sweep.chirp, hann(sweep.chirp.n_samples), options.target_height_m or 0.0
    samples, moves_m, reached = chirps_at_common_point(sweep, findings)
    profile = range_profile(samples[reached], chirp)
    apparent_m = find_target(profile, options.range_m, findings)
    require_motion(sweep)
    tones = estimate_tones(samples, chirp, apparent_m, window, refine=not options.periodogram)
    live = reached & stands_out(tones, samples, window)
    report_dead(reached & ~live, reached.sum(), findings)
    tx, rx = np.indices(live.shape)

    def paths_m(target_m: FloatArray) -> FloatArray:
        return np.asarray(sweep.array.paths_m(target_m, moves_m)[tx, rx, tx, rx])

    def errors_for(target_m: FloatArray) -> ChannelErrors:
        """(78) and (79)."""
        path_m = paths_m(target_m)
        amplitude = live * tones.amplitude * np.exp(-1j * chirp.echo_phase_rad(path_m))
        return ChannelErrors.from_amplitudes(amplitude, tones.range_m - path_m / 2)

    sine, _ = _synthetic_aperture_sine(sweep, live, apparent_m, apparent_m, height_m)
    trials_m = apparent_m * np.linspace(0.5, 1.3, 81)
    costs = [_error_matrix_sum(errors_for(place_target(r, sine, height_m)).phase_rad) for r in trials_m]
    rough_m = trials_m[np.argmin(costs)]
    # (89) compares neighbours only. The same condition by least squares over all channels is steadier.
    range_m = minimize_scalar(
        lambda r: rms(split_phases(errors_for(place_target(r, sine, height_m)).phase_rad).residual),
        bounds=(0.85 * rough_m, 1.15 * rough_m),
    ).x
    nearer, farther = (
        errors_for(place_target(r, sine, height_m)).phase_rad for r in apparent_m * np.array([0.995, 1.005])
    )
    rad_per_m = np.sqrt(np.nansum(split_phases(nearer - farther).residual ** 2)) / (0.01 * apparent_m)
    is_absolute = is_range_known(_CHANNEL_SCATTER_RAD / max(rad_per_m, 1e-9), findings)
    range_m = range_m if is_absolute else apparent_m - TYPICAL_COMMON_BIAS_M
    sine, aperture_misfit = _synthetic_aperture_sine(sweep, live, apparent_m, range_m, height_m)
    target_m = place_target(range_m, sine, height_m)
    measured = errors_for(target_m)
    grade_separability(measured, findings, SEPARABILITY_LIMITS_DEG, _CAUSES)
    reason = f"A point target leaves {aperture_misfit:.0%} of the synthetic aperture unexplained. {_CAUSES}"
    findings.grade("aperture_misfit", aperture_misfit, (0.1, 0.3), reason)
    check_common_bias(apparent_m, range_m, findings)
    check_revisit(sweep, (apparent_m - 0.2, apparent_m + 0.2), findings)
    return Estimate(keep_separable(measured), is_absolute, target_m)


def _error_matrix_sum(phase_rad: FloatArray) -> float:
    """The sum in (89): double differences (82) and (84), wrapped, cancel every TX and RX term."""
    known = np.isfinite(phase_rad)
    table = phase_rad[known.any(axis=1)][:, known.any(axis=0)]
    return float(np.nansum(np.abs(wrap(np.diff(np.diff(table, axis=0), axis=1)))))


def _synthetic_aperture_sine(
    sweep: Sweep, live: BoolArray, apparent_m: float, range_m: float, height_m: float
) -> tuple[float, float]:
    """Step 9: the central channel's periodogram over the stops, and the power that its peak misses.

    It is focused at `range_m`, because a plane-wave FFT splits the peak of a near target.
    """
    chirp = sweep.chirp
    distance_m = np.where(live, np.abs(sweep.array.virtual_m[..., 0]), np.inf)
    tx, rx = np.unravel_index(distance_m.argmin(), live.shape)
    echo: ComplexArray = estimate_tones(
        sweep.samples[:, tx, rx], chirp, apparent_m, hann(chirp.n_samples)
    ).amplitude
    sines = np.linspace(-0.9, 0.9, 721)
    targets_m = np.array([place_target(range_m, sine, height_m) for sine in sines])
    seen_m = targets_m[:, None] - np.outer(sweep.offsets_m, (1, 0, 0))
    ends_m = sweep.array.tx_m[tx], sweep.array.rx_m[rx]
    path_m = np.sum([np.linalg.norm(seen_m - antenna_m, axis=-1) for antenna_m in ends_m], axis=0)
    beam = power(np.exp(-1j * chirp.echo_phase_rad(path_m)) @ echo) / (len(echo) * power(echo).sum())
    sine = np.interp(refine_peak(beam, int(beam.argmax())), np.arange(len(sines)), sines)
    return float(sine), float(1 - beam.max())
