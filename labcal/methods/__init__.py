"""The calibration methods, behind one function."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labcal.arrays import at_most, wrap
from labcal.calibration import Calibration, ChannelErrors
from labcal.errors import InputError
from labcal.geometry import AntennaArray
from labcal.iq.measure import CannotTell, measure_iq
from labcal.iq.model import Imbalance
from labcal.leakage import estimate_leakage
from labcal.methods.budget import TX_OFFSET_SIGMA_M, assess
from labcal.methods.choose import ESTIMATORS, Outcome, run_method
from labcal.methods.combine import Run, fit_tx_shift_m, merge
from labcal.methods.estimate import SEPARABILITY_LIMITS_DEG, grade_separability
from labcal.methods.options import MethodOptions
from labcal.quality import Findings
from labcal.sweep import Sweep

__all__ = ["METHODS", "MethodOptions", "calibrate"]

METHODS = tuple(ESTIMATORS)
_OFFSET_REFITS = 2


def calibrate(
    sweep: Sweep | Sequence[Sweep],
    method: str | None = None,
    options: MethodOptions | Sequence[MethodOptions] | None = None,
) -> Calibration:
    """Estimate every channel's phase, gain and range bias with one of `METHODS`, or the best for the data.

    Several sweeps of one board are fitted together, with one set of options or one each.
    A recording that cannot give a calibration returns one whose verdict is fail, with the
    reasons. `InputError` means that the method does not apply to such a recording at all.
    """
    sweeps = [sweep] if isinstance(sweep, Sweep) else list(sweep)
    each = list(options) if isinstance(options, Sequence) else [options or MethodOptions()] * len(sweeps)
    if not sweeps or len(each) != len(sweeps):
        raise InputError(
            f"There are {len(sweeps)} runs and {len(each)} ranges or options. Give one, or one a run."
        )
    array, chirp = sweeps[0].array, sweeps[0].chirp
    if any(one.array.shape != array.shape for one in sweeps):
        raise InputError("Runs that are fitted together must be of one board.")
    iq = _significant_imbalance(sweeps[0])
    if iq:
        sweeps = [replace(one, samples=iq.correct(one.samples)) for one in sweeps]
    outcome = run_method(sweeps[0], method, each[0])
    if len(sweeps) > 1:
        outcome, array = _fit_together(sweeps, method, each, outcome)
    estimate, findings = outcome.estimate, outcome.findings
    budget_deg = assess(estimate, estimate.joint, array, chirp, findings) if estimate.joint else {}
    if iq:
        worst_db = iq.image_rejection_db.min()
        findings.notes.append(
            f"I/Q imbalance (image rejection down to {worst_db:.0f} dB) was corrected first."
        )
    has_moved = np.ptp(sweeps[0].positions_m) > 0 and not findings.failures
    return Calibration(
        method=outcome.method,
        reference_frequency_hz=chirp.reference_frequency_hz,
        channels=_without_common_part(estimate.channels),
        quality=findings.quality(),
        range_bias_is_absolute=estimate.range_bias_is_absolute,
        target_position_m=None if estimate.target_m is None else tuple(estimate.target_m.tolist()),
        array=array,
        chirp=chirp,
        sigma=estimate.joint.sigma if estimate.joint else None,
        budget_deg=budget_deg,
        stops=estimate.joint.stops if estimate.joint else None,
        iq=iq,
        leakage=estimate_leakage(sweeps[0].samples, chirp) if has_moved else None,
    )


def _significant_imbalance(sweep: Sweep) -> Imbalance | None:
    """A dozen stops settle whether there is any; only then are all of them used."""
    try:
        correction = measure_iq(at_most(13, sweep.samples), sweep.chirp).correction
        return measure_iq(sweep.samples, sweep.chirp).correction if correction else None
    except CannotTell:
        return None


def _fit_together(
    sweeps: list[Sweep], method: str | None, options: list[MethodOptions], first: Outcome
) -> tuple[Outcome, AntennaArray]:
    array, findings, total_shift_m = sweeps[0].array, Findings(), 0.0
    outcomes = [
        first,
        *(run_method(one, method, own) for one, own in zip(sweeps[1:], options[1:], strict=True)),
    ]
    if not all(outcome.method.endswith("-joint") for outcome in outcomes):
        raise InputError("Only the joint methods fit several runs together, and each run must be a sweep.")
    for refit in range(_OFFSET_REFITS + 1):
        pairs = zip(outcomes, sweeps, strict=True)
        runs = [
            Run(one.estimate, one.estimate.joint, sweep.chirp) for one, sweep in pairs if one.estimate.joint
        ]
        if len(runs) < len(sweeps) or refit == _OFFSET_REFITS:
            break
        shift_m, sigma_m = fit_tx_shift_m(runs, array)
        if sigma_m > TX_OFFSET_SIGMA_M / 2:
            findings.notes.append(
                "The runs do not pin down the TX block's offset: that takes two distinct ranges."
            )
            break
        total_shift_m += shift_m
        findings.figures |= {"tx_shift_mm": total_shift_m * 1e3, "tx_shift_sigma_mm": sigma_m * 1e3}
        array = AntennaArray.centred(array.name, array.tx_m + np.array([shift_m, 0, 0]), array.rx_m)
        shifted = [replace(sweep, array=array) for sweep in sweeps]
        outcomes = [run_method(one, method, own) for one, own in zip(shifted, options, strict=True)]
    if total_shift_m:
        findings.notes.append(
            f"The TX block lies {total_shift_m * 1e3:+.2f} mm along x from its nominal place."
        )
    for number, outcome in enumerate(outcomes, 1):
        for kind in ("failures", "warnings", "notes"):
            getattr(findings, kind).extend(
                f"Run {number}: {text}" for text in getattr(outcome.findings, kind)
            )
    name = "+".join(sorted({outcome.method for outcome in outcomes}))
    if len(runs) < len(sweeps):
        return Outcome(
            name, next(one.estimate for one in outcomes if not one.estimate.joint), findings
        ), array
    estimate = merge(runs, array, findings)
    grade_separability(estimate.channels, findings, SEPARABILITY_LIMITS_DEG, "The runs are not of one board.")
    return Outcome(name, estimate, findings), array


def _without_common_part(errors: ChannelErrors) -> ChannelErrors:
    """The scene's own strength and phase are unknown: centre the gains, and zero the first phase."""
    if not errors.known.any():
        return errors
    phase_rad = wrap(errors.phase_rad - errors.phase_rad[errors.known][0])
    return ChannelErrors(phase_rad, errors.gain_db - np.nanmean(errors.gain_db), errors.range_bias_m)
