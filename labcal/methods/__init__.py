"""The calibration methods, behind one function."""

import numpy as np

from labcal.arrays import wrap
from labcal.calibration import Calibration, ChannelErrors
from labcal.errors import InputError
from labcal.methods.estimate import Estimate
from labcal.methods.far_field import estimate_far_field
from labcal.methods.near_field import estimate_near_field
from labcal.methods.options import MethodOptions
from labcal.methods.traditional import estimate_traditional
from labcal.quality import Findings, UnusableSweep
from labcal.sweep import Sweep

__all__ = ["METHODS", "MethodOptions", "calibrate"]

_ESTIMATORS = {"tc": estimate_traditional, "ff": estimate_far_field, "nf": estimate_near_field}
METHODS = tuple(_ESTIMATORS)


def calibrate(sweep: Sweep, method: str | None = None, options: MethodOptions | None = None) -> Calibration:
    """Estimate every channel's phase, gain and range bias with one of `METHODS`.

    A recording that cannot give a calibration returns one whose verdict is fail, with the
    reasons. `InputError` means that the method does not apply to such a recording at all.
    """
    options, findings = options or MethodOptions(), Findings()
    method = method or ("tc" if np.ptp(sweep.positions_m) == 0 else "nf" if options.range_m else "ff")
    if method not in _ESTIMATORS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    try:
        estimate = _ESTIMATORS[method](sweep, options, findings)
    except UnusableSweep as cause:
        findings.failures.insert(0, str(cause))
        unknown = np.full(sweep.array.shape, np.nan)
        estimate = Estimate(ChannelErrors(unknown, unknown, unknown))
    return Calibration(
        method=method,
        reference_frequency_hz=sweep.chirp.reference_frequency_hz,
        channels=_without_common_part(estimate.channels),
        quality=findings.quality(),
        range_bias_is_absolute=estimate.range_bias_is_absolute,
        target_position_m=None if estimate.target_m is None else tuple(estimate.target_m.tolist()),
        array=sweep.array,
        chirp=sweep.chirp,
    )


def _without_common_part(errors: ChannelErrors) -> ChannelErrors:
    """The scene's own strength and phase are unknown: centre the gains, and zero the first phase."""
    if not errors.known.any():
        return errors
    phase_rad = wrap(errors.phase_rad - errors.phase_rad[errors.known][0])
    return ChannelErrors(phase_rad, errors.gain_db - np.nanmean(errors.gain_db), errors.range_bias_m)
