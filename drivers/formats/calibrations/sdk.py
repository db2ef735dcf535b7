"""The mmWave SDK's `compRangeBiasAndRxChanPhase` line."""

import re
from pathlib import Path

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, Export, uncalibrated
from drivers.formats.calibrations.flattening import bias_lost_deg
from drivers.formats.configs.forms import numbers_of
from drivers.formats.configs.radar_config import RX_PER_CHIP
from drivers.formats.configs.table import read_config
from labcal import Calibration, ChannelErrors, Chirp, InputError
from labcal.arrays import FloatArray
from labcal.diagnostics import limits
from labcal.diagnostics.board import grade_separability
from labcal.files import read_text, write_text
from labcal.results.quality import Findings

SDK_COMMAND = "compRangeBiasAndRxChanPhase"
_USUAL_HZ = 79e9
# The DDM demos have commands of their own, and the two-chip cascade's are numbered.
_LINE = rf"(?im)^[^\S\n]*({SDK_COMMAND}|antennaCalibParams\d?|compRxChanPhase)[^\S\n]+([-+.\d][^%\n]*)"
_OTHER_FAMILIES = {6: "an xWRL6432 or xWRL1432", 64: "a chip with 8 TX and 8 RX"}
_ADVICE = "Calibrate from a capture of a reflector instead."


def _numbers(path: Path) -> FloatArray:
    """Those of the last line. The forms that labcal does not read are refused by name."""
    name, words = re.findall(_LINE, read_text(path))[-1]
    if name.lower() != SDK_COMMAND.lower():
        raise InputError(
            f"{path} holds the DDM demo's calibration line, {name}. That form is not read, because the order "
            f"of its TX differs between sources and the line does not state it. {_ADVICE}"
        )
    numbers = np.array(numbers_of(f"In {path}, {name}", words.split(), [len(words.split())]))
    n_pairs, is_whole = divmod(len(numbers), 2)
    if is_whole and n_pairs in _OTHER_FAMILIES:
        raise InputError(
            f"{path} holds a {SDK_COMMAND} line of {n_pairs} pairs, as for {_OTHER_FAMILIES[n_pairs]}. "
            "That form is not read, because that family is not supported."
        )
    return numbers


def _read(path: Path, hint: Chirp | None) -> Calibration:
    numbers = _numbers(path)
    if (len(numbers) - 1) not in range(8, 33, 8) or not np.all(np.abs(numbers) <= 10):
        raise ValueError(f"{SDK_COMMAND} needs a bias in metres and 4 to 16 pairs of size 1 or less")
    corrections = (numbers[1:].reshape(-1, 2) @ (1, 1j)).reshape(-1, RX_PER_CHIP)
    if not corrections.imag.any() and np.all(np.isin(np.abs(corrections), (0, 1))) and not numbers[0]:
        raise InputError(f"{path} holds the SDK's default {SDK_COMMAND} line, which is no calibration.")
    amplitude = np.divide(1, corrections, out=np.zeros_like(corrections), where=np.abs(corrections) > 1e-9)
    errors = ChannelErrors.from_amplitudes(amplitude, np.full(corrections.shape, numbers[0]))
    findings = Findings()
    findings.note("The SDK's line has one range bias for all channels, and holds for its own chirp only.")
    grade_separability(
        errors, findings, limits.FOREIGN_SEPARABILITY_DEG, "Its target was not a single point."
    )
    chirp = _own_chirp(path) or hint
    if not chirp:
        findings.assume(
            f"The line does not say its frequency: {_USUAL_HZ / 1e9:g} GHz assumed. Give --config if that "
            "is wrong."
        )
    return Calibration(
        method="sdk",
        reference_frequency_hz=chirp.reference_frequency_hz if chirp else _USUAL_HZ,
        channels=errors,
        quality=findings.quality(),
        range_bias_is_absolute=bool(numbers[0]),
    )


def _own_chirp(path: Path) -> Chirp | None:
    """That of the configuration which the line is part of."""
    try:
        return read_config(path).waveform.chirp
    except InputError:
        return None


def _write(calibration: Calibration, export: Export) -> list[str]:
    errors, chirp = calibration.channels, export.chirp
    if errors.known.shape[1] != RX_PER_CHIP or len(errors.known) > 4:
        raise InputError(
            "The SDK's line is for a single chip. For the cascade, use the format ti or coloradar."
        )
    frequency_hz = chirp.reference_frequency_hz if chirp else calibration.reference_frequency_hz
    values = calibration.response(np.array([frequency_hz]))[..., 0]
    pairs = (
        np.nan_to_num(values.conj() * (np.nanmin(np.abs(values)) / np.abs(values) ** 2)).ravel().view(float)
    )
    bias_m = calibration.board_response.common_bias_m if calibration.range_bias_is_absolute else 0.0
    write_text(
        export.path,
        f"{SDK_COMMAND} {bias_m:.7f} {' '.join(f'{value:.5f}' for value in pairs)}\n",
        export.overwrite,
    )
    along = f": {bias_lost_deg(errors.range_bias_m, chirp):.1f} degrees rms along the chirp" if chirp else ""
    common = "" if calibration.range_bias_is_absolute else " The common one is unknown, and written as 0."
    return [
        f"It holds for chirps centred on {frequency_hz / 1e9:.3f} GHz only.",
        f"The channels' own range biases ({np.nanstd(errors.range_bias_m) * 1e3:.1f} mm rms) are "
        f"lost{along}.{common}",
        *uncalibrated(calibration, "hold zero, which mutes them"),
    ]


SDK = CalibrationFormat(
    file_name=f"{SDK_COMMAND}.cfg", read=_read, mark=_LINE, write=_write, is_for_one_chirp=True
)
