"""ff: Algorithm 1 of the paper. Channels brought to one point see one scene, whatever it is."""

import numpy as np
from scipy import fft

from labcal.arrays import BoolArray, FloatArray, power, refine_peak
from labcal.calibration import ChannelErrors
from labcal.chirp import Chirp
from labcal.methods.common_point import chirps_at_common_point
from labcal.methods.estimate import Estimate, grade_separability, keep_separable, report_dead
from labcal.methods.motion import require_motion
from labcal.methods.options import MethodOptions
from labcal.methods.revisit import check_revisit
from labcal.methods.tones import MAX_BIAS_SPREAD_M
from labcal.quality import Findings, UnusableSweep
from labcal.spectrum import USABLE_RANGE_FRACTION, hann, range_profile
from labcal.sweep import Sweep

_OVERSAMPLING = 12
_CAUSES = (
    "The scene moved or is too near or too weak, or the positions have the wrong direction or scale. "
    "Check positions.csv, and keep the scene still."
)


def estimate_far_field(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Align each channel's spectrum with a reference channel's, (56)-(69), then split by (44)-(47).

    The common range bias cannot be seen, (57), so the result is relative.
    """
    chirp = sweep.chirp
    samples, _, reached = chirps_at_common_point(sweep, findings)
    baseline_m = np.abs(sweep.array.baseline_m[reached][:, 0]).max()
    far_field_m = options.far_field_m or 2 * baseline_m**2 / chirp.wavelength_m
    findings.figures["far_field_m"] = far_field_m
    profile = range_profile(samples[reached], chirp)
    if not len(profile.peaks(far_field_m, above_floor_db=3)[0]):
        raise UnusableSweep(
            f"No echo stands out from the noise beyond {far_field_m:.1f} m, where the far field begins. "
            "Face something further away, or lower the far-field limit."
        )
    require_motion(sweep)

    def echo_bins(n_bins: int) -> BoolArray:
        """(58) and (59), corrected, less the bins that hold noise alone."""
        range_m = np.arange(n_bins) * chirp.max_range_m / n_bins
        lit = np.interp(range_m, profile.range_m, profile.power) > 1.5 * profile.floor
        return lit & (range_m >= far_field_m) & (range_m < USABLE_RANGE_FRACTION * chirp.max_range_m)

    windowed = samples[reached] * hann(chirp.n_samples)
    bins = echo_bins(chirp.n_samples)
    reference = int(power(fft.fft(windowed)[:, bins]).sum(axis=1).argmax())
    magnitude = np.abs(fft.fft(windowed, _OVERSAMPLING * chirp.n_samples))
    shift_m = spectrum_shifts_m(magnitude, magnitude[reference] * echo_bins(magnitude.shape[1]), chirp)
    spectra = fft.fft(windowed * np.exp(-1j * np.outer(shift_m, chirp.beat_rad_per_m)))  # (66)-(68)
    noise = np.median(power(spectra[:, ~bins]), axis=1) / np.log(2) * bins.sum()
    energy = np.maximum(power(spectra[:, bins]).sum(axis=1) - noise, 0)
    product = spectra[:, bins] @ spectra[reference, bins].conj()  # (69), corrected
    product[reference] = energy[reference]
    live = (energy > 0) & (power(product) > 40 * energy[reference] * noise / bins.sum())

    amplitude, bias_m = np.zeros(reached.shape, complex), np.zeros(reached.shape)
    amplitude[reached], bias_m[reached] = product * live, shift_m
    report_dead(reached & (amplitude == 0), len(live), findings)
    unlike = max(0.0, 1 - np.median(np.abs(product[live]) / np.sqrt(energy[live] * energy[reference])))
    reason = f"From the common point the channels' spectra differ by {unlike:.0%}. {_CAUSES}"
    findings.grade("scene_mismatch", unlike, (0.1, 0.25), reason)
    measured = ChannelErrors.from_amplitudes(amplitude, bias_m)
    grade_separability(measured, findings, (10, 20), _CAUSES)
    check_revisit(sweep, (far_field_m, np.inf), findings)
    return Estimate(keep_separable(measured))


def spectrum_shifts_m(magnitude: FloatArray, template: FloatArray, chirp: Chirp) -> FloatArray:
    """(60)-(65) with the sign corrected, searching only the shifts that a real board can have."""
    step_m = chirp.max_range_m / len(template)
    reach = int(max(2 * MAX_BIAS_SPREAD_M, chirp.range_resolution_m) / step_m)
    correlation = magnitude @ np.stack([np.roll(template, lag) for lag in range(-reach, reach + 1)], axis=1)
    return np.array([(refine_peak(row, row.argmax()) - reach) * step_m for row in correlation])
