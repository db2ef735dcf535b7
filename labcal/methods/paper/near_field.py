"""nf: Algorithm 2 of the paper. One near point target, located by the sweep itself.

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

import numpy as np
from scipy.optimize import minimize_scalar

from labcal.arrays import BoolArray, ComplexArray, FloatArray, hann, place_of_maximum, power, rms, wrap
from labcal.diagnostics import limits
from labcal.diagnostics.board import check_common_bias, grade_separability, is_range_known, report_dead
from labcal.diagnostics.echoes import around_target_m, find_near_target
from labcal.diagnostics.motion import require_motion
from labcal.diagnostics.revisit import check_revisit
from labcal.dsp.spectrum import range_profile
from labcal.dsp.tones import estimate_tones, stands_out
from labcal.methods.method import Method
from labcal.methods.options import OF_TARGET, MethodOptions
from labcal.methods.paper.common_point import (
    chirps_at_common_point,
    dropped_deg,
    keep_separable,
    stops_at_common_point,
    stops_of_paper,
)
from labcal.model.channels import ChannelErrors
from labcal.model.forward import TYPICAL_COMMON_BIAS_M, glint_paths_m, legs_m, on_rail, place_target
from labcal.model.response import BoardResponse
from labcal.model.separable import split_phases
from labcal.model.sweep import Sweep
from labcal.results.estimate import Echoes, Estimate
from labcal.results.quality import Findings

# What a board leaves outside TX + RX terms, and (89) must take for curvature.
_CHANNEL_SCATTER_RAD = np.radians(1.5)
# Ranges to try, and then to polish within, as multiples of the beat range and of the best trial.
_TRIAL_RANGES, _POLISH_WITHIN = np.linspace(0.5, 1.3, 81), np.array([0.85, 1.15])
_RANGE_NUDGE = 0.01
_TRIAL_SINES = np.linspace(-0.9, 0.9, 721)
_CAUSES = (
    "The target moved, is not a single point or shares its range with something else, "
    "or the positions have the wrong direction or scale."
)


def estimate_near_field(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Azimuth from one channel's synthetic aperture, range from (89), then (76), (77) and (44)-(47).

    The range rests on phase alone, so the bias is absolute, and as wrong as that range is.
    """
    chirp, window, height_m = sweep.chirp, hann(sweep.chirp.n_samples), options.target_height_m or 0.0
    samples, moves_m, reached = chirps_at_common_point(sweep, findings)
    profile = range_profile(samples[reached], chirp)
    apparent_m = find_near_target(profile, options.range_m, findings)
    require_motion(sweep, findings)
    tones = estimate_tones(samples, chirp, apparent_m, window, refine=not options.periodogram)
    live = reached & stands_out(tones, samples, window)
    report_dead(reached & ~live, reached.sum(), findings)
    tx, rx = np.indices(live.shape)

    def paths_m(target_m: FloatArray) -> FloatArray:
        tx_m, rx_m = (on_rail(side_m, moves_m) for side_m in (sweep.array.tx_m, sweep.array.rx_m))
        return np.asarray(glint_paths_m(tx_m, rx_m, target_m, options.shape)[tx, rx, tx, rx])

    def errors_for(target_m: FloatArray) -> ChannelErrors:
        """(78) and (79)."""
        path_m = paths_m(target_m)
        amplitude = live * tones.amplitude * np.exp(-1j * chirp.echo_phase_rad(path_m))
        return ChannelErrors.from_amplitudes(amplitude, tones.range_m - path_m / 2)

    sine, _ = _synthetic_aperture_sine(sweep, live, apparent_m, apparent_m, height_m)
    trials_m = apparent_m * _TRIAL_RANGES
    costs = [_error_matrix_sum(errors_for(place_target(r, sine, height_m)).phase_rad) for r in trials_m]
    rough_m = trials_m[np.argmin(costs)]
    # (89) compares neighbours only. The same condition by least squares over all channels is steadier.
    range_m = minimize_scalar(
        lambda r: rms(split_phases(errors_for(place_target(r, sine, height_m)).phase_rad).residual),
        bounds=rough_m * _POLISH_WITHIN,
    ).x
    nearer, farther = (
        errors_for(place_target(r, sine, height_m)).phase_rad
        for r in apparent_m * (1 + _RANGE_NUDGE * np.array([-0.5, 0.5]))
    )
    rad_per_m = np.sqrt(np.nansum(split_phases(nearer - farther).residual ** 2)) / (_RANGE_NUDGE * apparent_m)
    is_absolute = is_range_known(_CHANNEL_SCATTER_RAD / max(rad_per_m, 1e-9), findings)
    range_m = range_m if is_absolute else apparent_m - TYPICAL_COMMON_BIAS_M
    sine, aperture_misfit = _synthetic_aperture_sine(sweep, live, apparent_m, range_m, height_m)
    target_m = place_target(range_m, sine, height_m)
    measured = errors_for(target_m)
    grade_separability(measured, findings, limits.SEPARABILITY_DEG, _CAUSES)
    reason = f"A point target leaves {aperture_misfit:.0%} of the synthetic aperture unexplained. {_CAUSES}"
    findings.grade("aperture_misfit", aperture_misfit, limits.APERTURE_MISFIT, reason)
    check_common_bias(apparent_m, range_m, findings)
    check_revisit(sweep, around_target_m(apparent_m), findings)
    return Estimate(
        response=BoardResponse(sweep.chirp.reference_frequency_hz, keep_separable(measured)),
        echoes=Echoes.of_target(target_m, np.ptp(moves_m), is_size_known=options.target_radius_m is not None),
        range_bias_is_absolute=is_absolute,
        target_m=target_m,
        measured_deg={"per_channel": dropped_deg(measured)},
    )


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
    targets_m = place_target(range_m, _TRIAL_SINES, height_m)
    pair_m = on_rail(np.array([sweep.array.tx_m[tx], sweep.array.rx_m[rx]]), sweep.offsets_m)
    path_m = legs_m(pair_m, targets_m[:, None]).sum(axis=-1)
    beam = power(np.exp(-1j * chirp.echo_phase_rad(path_m)) @ echo) / (len(echo) * power(echo).sum())
    return place_of_maximum(beam, _TRIAL_SINES), float(1 - beam.max())


NEAR_FIELD = Method(
    options=(*OF_TARGET, "periodogram"),
    estimate=estimate_near_field,
    needs_grid=True,
    advice="The published method, 86 stops. Set up as for nf-joint.",
    check_plan=stops_at_common_point,
    stops_needed=stops_of_paper,
)
