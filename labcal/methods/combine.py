"""The weighted mean of several runs, and the TX offset that runs at two ranges reveal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import FloatArray, rms, wrap
from labcal.diagnostics import limits
from labcal.diagnostics.budget import TX_OFFSET_SIGMA_M, tx_offset_sensitivity
from labcal.dsp.tilt import fit_tilt
from labcal.model.channels import ChannelErrors
from labcal.model.chirp import Chirp
from labcal.model.geometry import AntennaArray
from labcal.model.response import BoardResponse
from labcal.results.estimate import Echoes, Estimate, JointFit
from labcal.results.quality import Findings
from labcal.results.stated_error import pattern_error_deg

# Model errors keep runs from agreeing better than this, however small their noise.
_FLOOR_RAD = np.radians(0.03)
_LEAST_SIGMA = 1e-12


@dataclass(frozen=True, eq=False)
class RunEstimate:
    estimate: Estimate
    joint: JointFit
    echoes: Echoes
    chirp: Chirp


def _aligned_phases(runs: Sequence[RunEstimate], array: AntennaArray) -> tuple[FloatArray, FloatArray]:
    """Phases (run, tx, rx) at one frequency, common phase and tilt (their mean); and their weights."""
    phases = []
    for run in runs:
        # phase(f0) = phase(f) + 2 (k0 - k) bias
        step_rad_per_m = runs[0].chirp.wavenumber_rad_per_m - run.chirp.wavenumber_rad_per_m
        errors = run.estimate.channels
        phases.append(errors.phase_rad + 2 * step_rad_per_m * errors.range_bias_m)
    across_m, anchor = array.virtual_m[..., 0], max(phases, key=lambda phase: np.isfinite(phase).sum())
    aligned, tilts = [], []
    for phase in phases:
        tilt_rad_per_m, ramp_rad = fit_tilt(phase - anchor, array)
        level = phase - ramp_rad
        aligned.append(np.where(np.isfinite(anchor), anchor + wrap(level - anchor), level))
        tilts.append(tilt_rad_per_m)
    weights = np.array([1 / (run.joint.sigma.phase_rad**2 + _FLOOR_RAD**2) for run in runs])
    return np.array(aligned) + np.mean(tilts) * across_m, weights


def _mean(values: FloatArray, weights: FloatArray) -> FloatArray:
    total = np.nansum(weights, axis=0)
    return np.asarray(np.nansum(values * weights, axis=0) / np.where(total > 0, total, np.nan))


def fit_tx_shift_m(runs: Sequence[RunEstimate], array: AntennaArray) -> tuple[float, float]:
    """How much further along x the TX block lies, and the standard deviation of that.

    In one run a shift looks exactly like channel error, but its effect falls as 1 / range.
    """
    phases, weights = _aligned_phases(runs, array)
    sensitivity = np.array([tx_offset_sensitivity(array, run.chirp, run.echoes) for run in runs])
    known = np.isfinite(weights) & array.on_line
    root = np.sqrt(weights[known])
    per_run = np.eye(len(runs))[:, :, None, None] * np.ones(array.shape)
    columns = [sensitivity, *per_run, *(per_run * array.virtual_m[..., 0])]
    design = np.column_stack([(column - _mean(column, weights))[known] * root for column in columns])
    observed = (phases - _mean(phases, weights))[known] * root
    own = design[:, 0] - design[:, 1:] @ np.linalg.lstsq(design[:, 1:], design[:, 0], rcond=1e-9)[0]
    information = own @ own + TX_OFFSET_SIGMA_M**-2
    shift_m = own @ observed / information
    scatter = rms(observed - own * shift_m) * np.sqrt(len(runs) / (len(runs) - 1))
    return float(shift_m), float(max(scatter, 1) / np.sqrt(information))


def merge(
    runs: Sequence[RunEstimate], array: AntennaArray, tx_offset_sigma_m: float | None, findings: Findings
) -> Estimate:
    """The weighted mean of the runs, once what is arbitrary in each has been set aside."""
    phases, phase_weights = _aligned_phases(runs, array)
    phase_rad = _mean(phases, phase_weights)
    apart_rad = rms((phases - phase_rad)[:, array.on_line]) * np.sqrt(len(runs) / (len(runs) - 1))
    expected_rad = rms(phase_weights[:, array.on_line] ** -0.5)
    # Runs that look in different directions see different parts of a real board's patterns.
    azimuths_deg = np.degrees(np.arcsin([run.echoes.sine for run in runs]))
    of_patterns_deg = rms(pattern_error_deg(azimuths_deg, azimuths_deg.mean()))
    scatter_rad = np.sqrt(max(apart_rad**2 - expected_rad**2, 0))
    excess_deg = np.sqrt(max(np.degrees(scatter_rad) ** 2 - of_patterns_deg**2, 0))
    reason = f"The runs differ by {excess_deg:.1f} degrees beyond noise. Is it one board in one state?"
    findings.grade("runs_disagree_deg", excess_deg, limits.RUNS_DISAGREE_DEG, reason)

    # The nearest target knows its range best, and so sets the common bias.
    lead = min(runs, key=lambda run: (not run.estimate.range_bias_is_absolute, run.echoes.range_m))

    def merged(name: str) -> tuple[FloatArray, FloatArray]:
        tables = np.array([getattr(run.estimate.channels, name) for run in runs])
        offsets = np.nanmean((tables - getattr(lead.estimate.channels, name))[:, array.on_line], axis=1)
        weights = np.array([np.maximum(getattr(run.joint.sigma, name), _LEAST_SIGMA) ** -2 for run in runs])
        return _mean(tables - offsets[:, None, None], weights), combined_sigma(name)

    def combined_sigma(name: str) -> FloatArray:
        information = np.nansum(
            [np.maximum(getattr(run.joint.sigma, name), _LEAST_SIGMA) ** -2 for run in runs], axis=0
        )
        return np.asarray(np.where(information > 0, information, np.nan) ** -0.5)

    (gain_db, gain_sigma_db), (bias_m, bias_sigma_m) = merged("gain_db"), merged("range_bias_m")
    phase_sigma_rad = np.hypot(combined_sigma("phase_rad"), scatter_rad / np.sqrt(len(runs)))
    sigma = ChannelErrors(phase_sigma_rad, gain_sigma_db, bias_sigma_m)
    joint = replace(lead.joint, sigma=sigma, tx_offset_sigma_m=tx_offset_sigma_m)
    sines = [sine for run in runs for sine in run.echoes.sines]
    echoes = replace(
        lead.echoes, sine=float(np.mean([run.echoes.sine for run in runs])), sines=(min(sines), max(sines))
    )
    channels = ChannelErrors(wrap(phase_rad), gain_db, bias_m)
    response = BoardResponse(runs[0].chirp.reference_frequency_hz, channels, lead.estimate.response.band)
    return replace(lead.estimate, echoes=echoes, response=response, joint=joint)
