"""Reading other tools' calibrations: TI's, ColoRadar's and the SDK's."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

import labcal
from drivers.formats.coloradar import ANTENNA_ORDER
from drivers.formats.config import RX_PER_CHIP, whole
from drivers.formats.mat_file import read_mat
from drivers.formats.ti_calibration import OVERSAMPLING, guess_chirp, parse_ti_results
from labcal import Calibration, ChannelErrors, Chirp, InputError
from labcal.arrays import ComplexArray, FloatArray
from labcal.files import read_json, read_text
from labcal.methods.estimate import grade_separability
from labcal.quality import Findings

SDK_COMMAND = "compRangeBiasAndRxChanPhase"
# ColoRadar's JSON has no NaN. A value this large mutes a channel that is not calibrated.
MUTED = 1e12
# Phases that are pure chance leave about 60 degrees.
_SEPARABILITY_LIMITS_DEG = 6, 45


def read_calibration(path: str | PathLike[str], chirp: Chirp | None = None) -> Calibration:
    """labcal's, TI's (MAT 5 or 7.3), ColoRadar's or the SDK's, recognised by content.

    The others do not record their start frequency. `chirp`, that of the data to be corrected,
    supplies it if slope and sample rate agree.
    """
    path = Path(path)
    if path.is_file() and path.suffix.lower() == ".mat":
        results = parse_ti_results(read_mat(path), path, chirp)
        step_mm = results.chirp.range_resolution_m / OVERSAMPLING * 1e3
        notes = *results.assumptions, f"TI's script rounds range bias to {step_mm:.0f} mm."
        return _from_peaks("ti", results.peak_bin / OVERSAMPLING, results.peak_value, results.chirp, notes)
    text = read_text(path)
    try:
        if '"antennaCalib"' in text:
            return _from_coloradar(path, chirp)
        if lines := re.findall(rf"^[ \t]*{SDK_COMMAND}[ \t]([^%\n]*)", text, re.MULTILINE):
            return _from_sdk(path, np.array(lines[-1].split(), float), chirp)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged calibration ({error}). Copy or export it again.") from None
    if not text.lstrip().startswith("{"):
        raise InputError(
            f"{path} is not a calibration of labcal's, TI's, ColoRadar's or the SDK's. Check the path."
        )
    return Calibration.load(path)


def to_mid_chirp(bins: FloatArray, n_samples: int) -> ComplexArray:
    """These tools take each phase at sample 0 of the channel's own bin. This factor moves it to mid-chirp."""
    return np.asarray(np.exp(1j * np.pi * bins * (n_samples - 1) / n_samples))


def _from_peaks(
    method: str, bins: FloatArray, values: ComplexArray, chirp: Chirp, notes: tuple[str, ...]
) -> Calibration:
    known = np.isfinite(values) & (values != 0)
    if not known.any():
        raise InputError("The calibration holds no usable channel. Copy or export it again.")
    amplitude = np.where(known, values, 0) * to_mid_chirp(bins, chirp.n_samples)
    amplitude /= np.exp(np.log(np.abs(amplitude[known])).mean())
    errors = ChannelErrors.from_amplitudes(amplitude, (bins - bins[known].mean()) * chirp.range_resolution_m)
    findings = Findings(
        notes=[*notes, "Its reflector's direction and wavefront curvature are part of these errors."]
    )
    grade_separability(errors, findings, _SEPARABILITY_LIMITS_DEG, "Its target was not a single point.")
    return Calibration(
        method=method,
        reference_frequency_hz=chirp.reference_frequency_hz,
        channels=errors,
        quality=findings.quality(),
        array=labcal.cascade() if values.shape == (12, 16) else None,
        chirp=chirp,
    )


def _from_coloradar(path: Path, hint: Chirp | None) -> Calibration:
    table = read_json(path)["antennaCalib"]
    shape = whole(table["numTx"]), whole(table["numRx"])
    if shape not in ANTENNA_ORDER:
        raise ValueError(f"ColoRadar has no radar of {shape} TX and RX")
    bins, values = np.zeros(shape), np.zeros(shape, complex)
    bins[ANTENNA_ORDER[shape]] = np.array(table["frequencyCalibrationMatrix"], float).reshape(shape)
    pairs = np.array(table["phaseCalibrationMatrix"], float).reshape(*shape, 2)
    if not np.all(np.abs(pairs) < 1e30) or not np.all(np.abs(bins) < 1e6):
        raise ValueError("it holds NaN or absurd numbers")
    values[ANTENNA_ORDER[shape]] = pairs @ (1, 1j)
    values[np.abs(values) >= MUTED] = 0
    n_samples = whole(table.get("numSamples", hint.n_samples if hint else 256))
    chirp, assumptions = guess_chirp(
        float(table["frequencySlope"]), float(table["samplingRate"]), n_samples, hint
    )
    return _from_peaks("coloradar", bins, values, chirp, assumptions)


def _from_sdk(path: Path, numbers: FloatArray, hint: Chirp | None) -> Calibration:
    if (len(numbers) - 1) not in range(8, 33, 8) or not np.all(np.abs(numbers) <= 10):
        raise ValueError(f"{SDK_COMMAND} needs a bias in metres and 4 to 16 pairs of size 1 or less")
    corrections = (numbers[1:].reshape(-1, 2) @ (1, 1j)).reshape(-1, RX_PER_CHIP)
    if not corrections.imag.any() and np.all(np.isin(np.abs(corrections), (0, 1))) and not numbers[0]:
        raise InputError(f"{path} holds the SDK's default {SDK_COMMAND} line, which is no calibration.")
    amplitude = np.divide(1, corrections, out=np.zeros_like(corrections), where=np.abs(corrections) > 1e-9)
    errors = ChannelErrors.from_amplitudes(amplitude, np.full(corrections.shape, numbers[0]))
    findings = Findings(
        notes=["The SDK's line has one range bias for all channels, and holds for its own chirp only."]
    )
    grade_separability(errors, findings, _SEPARABILITY_LIMITS_DEG, "Its target was not a single point.")
    return Calibration(
        method="sdk",
        reference_frequency_hz=hint.reference_frequency_hz if hint else 79e9,
        channels=errors,
        quality=findings.quality(),
        range_bias_is_absolute=bool(numbers[0]),
    )
