"""What TI's and ColoRadar's files share: a reflector's FFT bin and complex peak in each channel."""

import numpy as np

import labcal
from labcal import Calibration, ChannelErrors, Chirp, InputError
from labcal.arrays import ComplexArray, FloatArray
from labcal.diagnostics import limits
from labcal.diagnostics.board import grade_separability
from labcal.results.quality import Findings

_PEAK_COUNTS = 1e4
# Both tools divide by the peak, so one this large mutes a channel that is not calibrated.
MUTED = 1e12


def to_mid_chirp(bins: FloatArray, n_samples: int) -> ComplexArray:
    """These tools take each phase at sample 0 of the channel's own bin. This factor moves it to mid-chirp."""
    return np.asarray(np.exp(1j * np.pi * bins * (n_samples - 1) / n_samples))


def from_peaks(
    method: str,
    bins: FloatArray,
    values: ComplexArray,
    chirp: Chirp,
    assumptions: tuple[str, ...],
    notes: tuple[str, ...] = (),
) -> Calibration:
    known = (np.abs(values) < MUTED) & (values != 0)
    if not known.any():
        raise InputError("The calibration holds no usable channel. Copy or export it again.")
    amplitude = np.where(known, values, 0) * to_mid_chirp(bins, chirp.n_samples)
    amplitude /= np.exp(np.log(np.abs(amplitude[known])).mean())
    errors = ChannelErrors.from_amplitudes(amplitude, (bins - bins[known].mean()) * chirp.range_resolution_m)
    findings = Findings()
    findings.assume(*assumptions)
    findings.note(*notes, "Its reflector's direction and wavefront curvature are part of these errors.")
    grade_separability(
        errors, findings, limits.FOREIGN_SEPARABILITY_DEG, "Its target was not a single point."
    )
    return Calibration(
        method=method,
        reference_frequency_hz=chirp.reference_frequency_hz,
        channels=errors,
        quality=findings.quality(),
        array=labcal.cascade() if values.shape == (12, 16) else None,
        chirp=chirp,
    )


def to_peaks(
    calibration: Calibration, chirp: Chirp | None, reference: tuple[int, int], bins_per_cell: int | None
) -> tuple[Chirp, FloatArray, ComplexArray]:
    """The bins and values of an ideal far reflector. Both tools divide by the reference channel's."""
    errors = calibration.channels
    if chirp is None:
        raise InputError(
            "This format is for one chirp, and the calibration names none. Give it with --config."
        )
    if not errors.known[reference]:
        raise InputError(
            f"This format refers all to TX{reference[0] + 1}/RX{reference[1] + 1}, which is not calibrated."
        )
    bins = (
        chirp.n_samples // 4
        + np.nan_to_num(errors.range_bias_m - errors.range_bias_m[reference]) / chirp.range_resolution_m
    )
    bins = np.round(bins * bins_per_cell) / bins_per_cell if bins_per_cell else bins
    at_mid_chirp = calibration.response(np.array([chirp.reference_frequency_hz]))[..., 0]
    return chirp, bins, _PEAK_COUNTS * at_mid_chirp * to_mid_chirp(bins, chirp.n_samples).conj()


def one_chirp_only(chirp: Chirp) -> str:
    return (
        f"It holds for {chirp.n_samples} samples from {chirp.frequencies_hz[0] / 1e9:.3f} GHz only, "
        "and leaves the common range bias in."
    )
