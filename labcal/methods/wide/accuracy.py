"""How good a wide calibration is at each azimuth: by the model, and by the range bins that it leaves out."""

import numpy as np
from scipy import ndimage

from labcal.arrays import BoolArray, FloatArray, decibels, power, rms
from labcal.diagnostics import limits
from labcal.diagnostics.budget import pattern_error_deg, sidelobe_of_phase_db
from labcal.diagnostics.coverage import Coverage
from labcal.dsp.equaliser import equaliser_costs
from labcal.methods.wide.evidence import N_FOLDS
from labcal.methods.wide.fit import WideFit, modelled_variance
from labcal.methods.wide.terms import CONSTANT, DELAY, OF_DIRECTION, TILT, direction_terms, finest_variance
from labcal.model.curves import AntennaCurves
from labcal.results.contents import AzimuthAccuracy, ChannelErrors, as_tables
from labcal.results.estimate import Accuracy
from labcal.results.quality import Findings

_AZIMUTHS_DEG = np.arange(-70.0, 71.0)
# Eight folds give a rough variance, so it is averaged over this many degrees.
_SMOOTHING_DEG = 7
# Errors that all folds share escape both estimates: ghosts' pull, the objects' mean height, what the prior
# smooths away. On simulated rooms they add about this much.
_SHARED_ERRORS = 1.3
# Patterns do not stop at the finest detail that the aperture resolves. This share of its variance is
# allowed for what lies beyond.
_UNRESOLVED_SHARE = 0.02


def assess_wide(fit: WideFit, patterns: AntennaCurves, live: BoolArray, findings: Findings) -> Accuracy:
    sweep, sines = fit.runs[0].view.sweep, np.sin(np.radians(_AZIMUTHS_DEG))
    echoes_deg = np.degrees(np.arcsin(np.concatenate([one.echo_sines for one in fit.evidence])))
    coverage = Coverage.of(echoes_deg)
    low_deg, high_deg = coverage.sector_deg
    inside = np.abs(_AZIMUTHS_DEG - (low_deg + high_deg) / 2) <= (high_deg - low_deg + 1) / 2

    modelled_deg, left_out_deg = _fit_errors_deg(fit, sines, int(live.sum()))
    noise_gain, left_rad = equaliser_costs(patterns, sweep.array, sweep.chirp, coverage.sector_deg, live)
    budget = {
        "fit": _SHARED_ERRORS * np.maximum(modelled_deg, left_out_deg),
        "finer_patterns": np.degrees(np.sqrt(_UNRESOLVED_SHARE * finest_variance(fit.step.variances, sines))),
        "apply": np.degrees(np.interp(sines, patterns.axis, left_rad)) * inside,
    }
    nearest_covered_deg = np.clip(_AZIMUTHS_DEG, low_deg, high_deg)
    beyond_deg = np.array(
        [pattern_error_deg(*pair) for pair in zip(_AZIMUTHS_DEG, nearest_covered_deg, strict=True)]
    )
    phase_deg = np.maximum(np.linalg.norm(list(budget.values()), axis=0), beyond_deg)

    total_deg = rms(phase_deg[inside])
    reason = f"The phases are uncertain by {total_deg:.1f} degrees. Use more positions, loops or objects."
    findings.grade("total_phase_error_deg", total_deg, limits.WIDE_ERROR_DEG, reason)
    findings.figures |= {
        "implied_sidelobe_db": sidelobe_of_phase_db(total_deg, int(live.sum())),
        "left_out_error_deg": rms(left_out_deg[inside]),
        "apply_noise_gain_db": float(decibels(noise_gain)),
        "n_echoes": len(echoes_deg),
    }
    findings.note(
        f"From {low_deg:.0f} to {high_deg:.0f} degrees of azimuth, expect {total_deg:.1f} degrees of error "
        f"rms, and {phase_deg[inside].max():.1f} in the worst direction.",
        *coverage.advice(),
    )
    return Accuracy(
        coverage.sector_deg,
        {name: rms(error_deg[inside]) for name, error_deg in budget.items()},
        AzimuthAccuracy(_AZIMUTHS_DEG, phase_deg, np.sort(echoes_deg)),
    )


def _fit_errors_deg(fit: WideFit, sines: FloatArray, n_channels: int) -> tuple[FloatArray, FloatArray]:
    """The posterior's rms phase error, and the jackknife's. Half of a complex variance is the phase's."""
    posterior, terms = fit.step.posterior, direction_terms(sines)
    n_own = n_channels - 1 - len(fit.modes.spread)
    own = n_own * posterior.channel_variance[CONSTANT]
    left_out = power(posterior.left_out()[:, TILT + 1 :, OF_DIRECTION] @ terms.T).sum(axis=(0, 1))
    left_out = ndimage.uniform_filter1d(left_out * (N_FOLDS - 1) / N_FOLDS, _SMOOTHING_DEG)
    modelled_rad, left_out_rad = np.sqrt(
        (own + np.array([modelled_variance(posterior, terms), left_out])) / (2 * n_channels)
    )
    return np.degrees(modelled_rad), np.degrees(left_out_rad)


def boresight_sigmas(fit: WideFit, accuracy: Accuracy, live: BoolArray) -> ChannelErrors:
    """The error bars of the channel tables. Gains are as uncertain, in nepers, as phases in radians."""
    assert accuracy.by_azimuth
    posterior, n_channels = fit.step.posterior, int(live.sum())
    phase_rad = np.radians(np.interp(0, accuracy.by_azimuth.azimuth_deg, accuracy.by_azimuth.phase_deg))
    delay_variance = (
        posterior.covariance[:, DELAY, DELAY].real.sum() / n_channels + posterior.channel_variance[1]
    )
    bias_m = _SHARED_ERRORS * np.sqrt(delay_variance / 2) / fit.runs[0].view.chirp.beat_rad_per_m[-1]
    return as_tables(live, *np.outer([phase_rad, phase_rad, bias_m], np.ones(n_channels)))
