"""Writing a calibration for the tools that people already use, and saying what each format loses."""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from drivers.formats.coloradar import ANTENNA_ORDER
from drivers.formats.config import RX_PER_CHIP
from drivers.formats.foreign_calibrations import MUTED, SDK_COMMAND, to_mid_chirp
from drivers.formats.ti_calibration import FIRST_FREQUENCY_KEY, OVERSAMPLING, SAMPLES_KEY
from labcal import Calibration, Chirp, InputError
from labcal.arrays import ComplexArray, FloatArray
from labcal.files import atomic_path, write_csv, write_text
from labcal.geometry import name_channels

_PEAK_COUNTS = 1e4


def export_calibration(
    calibration: Calibration,
    form: str,
    path: str | PathLike[str],
    chirp: Chirp | None = None,
    *,
    overwrite: bool = False,
) -> list[str]:
    """Write as ti, coloradar, sdk or csv, for data recorded with `chirp`. Returns what was lost."""
    if form not in _WRITERS:
        raise InputError(f"There is no format {form!r}. Choose from {', '.join(_WRITERS)}.")
    if calibration.quality.verdict == "fail":
        raise InputError(
            f"This calibration failed, so it is not exported. {' '.join(calibration.quality.reasons[:1])}"
        )
    losses = _WRITERS[form](calibration, Path(path), chirp or calibration.chirp, overwrite)
    extras = {"the I/Q correction": calibration.iq, "the leakage": calibration.leakage, "the verdict": True}
    return [*losses, f"Not in this format: {', '.join(name for name, held in extras.items() if held)}."]


def _uncalibrated(calibration: Calibration, fate: str) -> list[str]:
    unknown = ~calibration.channels.known
    return [f"{name_channels(unknown)} are not calibrated, and {fate}."] if unknown.any() else []


def _peaks(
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


def _one_chirp(chirp: Chirp) -> str:
    return (
        f"It holds for {chirp.n_samples} samples from {chirp.frequencies_hz[0] / 1e9:.3f} GHz only, "
        "and leaves the common range bias in."
    )


def _write_ti(calibration: Calibration, path: Path, chirp: Chirp | None, overwrite: bool) -> list[str]:
    from scipy.io import savemat

    if calibration.channels.known.shape != (12, 16):
        raise InputError("TI's format is for the cascade. For a single chip, use the format sdk.")
    chirp, bins, values = _peaks(calibration, chirp, (11, 0), OVERSAMPLING)
    results = {
        "RangeMat": np.round(bins * OVERSAMPLING) + 1,
        "PeakValMat": values,
        "AngleMat": np.angle(values, deg=True),
        "RxMismatch": np.angle(np.nansum(values * values[:, :1].conj(), axis=0), deg=True),
        "TxMismatch": np.angle(np.nansum(values * values[11].conj(), axis=1), deg=True).reshape(4, 3).T,
    }
    parameters = {
        "Slope_MHzperus": chirp.slope_hz_per_s / 1e12,
        "Sampling_Rate_sps": float(chirp.sample_rate_hz),
    }
    parameters |= {SAMPLES_KEY: float(chirp.n_samples), FIRST_FREQUENCY_KEY: chirp.frequencies_hz[0]}
    with atomic_path(path, overwrite) as scratch, scratch.open("wb") as file:
        savemat(file, {"calibResult": results, "params": parameters})
    return [
        _one_chirp(chirp),
        f"Range bias is rounded to {chirp.range_resolution_m / OVERSAMPLING * 1e3:.1f} mm. TI's scripts "
        "correct gain only with phaseCalibOnly = 0.",
        *_uncalibrated(calibration, "hold NaN: leave them out of TI's processing"),
    ]


def _write_coloradar(calibration: Calibration, path: Path, chirp: Chirp | None, overwrite: bool) -> list[str]:
    n_tx, n_rx = calibration.channels.known.shape
    if (order := ANTENNA_ORDER.get((n_tx, n_rx))) is None:
        raise InputError("ColoRadar's format is for the cascade, or a chip with 3 TX and 4 RX.")
    chirp, bins, values = _peaks(calibration, chirp, (int(order[0].flat[0]), int(order[1].flat[0])), None)
    table = {
        "numTx": n_tx,
        "numRx": n_rx,
        "numSamples": chirp.n_samples,
        "frequencySlope": chirp.slope_hz_per_s,
        "samplingRate": chirp.sample_rate_hz,
        "frequencyCalibrationMatrix": bins[order].ravel().tolist(),
        "phaseCalibrationMatrix": np.where(np.isfinite(values), values, MUTED)[order]
        .ravel()
        .view(float)
        .tolist(),
    }
    write_text(path, json.dumps({"antennaCalib": table}) + "\n", overwrite)
    return [_one_chirp(chirp), *_uncalibrated(calibration, "hold a huge value, which mutes them")]


def _write_sdk(calibration: Calibration, path: Path, chirp: Chirp | None, overwrite: bool) -> list[str]:
    errors = calibration.channels
    if errors.known.shape[1] != RX_PER_CHIP or len(errors.known) > 4:
        raise InputError(
            "The SDK's line is for a single chip. For the cascade, use the format ti or coloradar."
        )
    frequency_hz = chirp.reference_frequency_hz if chirp else calibration.reference_frequency_hz
    values = calibration.response(np.array([frequency_hz]))[..., 0]
    pairs = (
        np.nan_to_num(values.conj() * (np.nanmin(np.abs(values)) / np.abs(values) ** 2)).ravel().view(float)
    )
    bias_m = np.nanmean(errors.range_bias_m) if calibration.range_bias_is_absolute else 0.0
    write_text(path, f"{SDK_COMMAND} {bias_m:.7f} {' '.join(f'{value:.5f}' for value in pairs)}\n", overwrite)
    common = "" if calibration.range_bias_is_absolute else " The common one is unknown, and written as 0."
    return [
        f"It holds for chirps centred on {frequency_hz / 1e9:.3f} GHz only.",
        f"The channels' own range biases ({np.nanstd(errors.range_bias_m) * 1e3:.1f} mm rms) are "
        f"lost.{common}",
        *_uncalibrated(calibration, "hold zero, which mutes them"),
    ]


def _write_csv(calibration: Calibration, path: Path, chirp: Chirp | None, overwrite: bool) -> list[str]:
    sets = [one for one in (calibration.channels, calibration.sigma) if one]
    columns = [
        table for one in sets for table in (np.degrees(one.phase_rad), one.gain_db, one.range_bias_m * 1e3)
    ]
    names = [
        "phase_deg",
        "gain_db",
        "range_bias_mm",
        "phase_sigma_deg",
        "gain_sigma_db",
        "range_bias_sigma_mm",
    ]
    rows = [["tx", "rx", *names[: len(columns)], "reference_frequency_hz"]]
    for tx, rx in np.ndindex(columns[0].shape):
        cells = [f"{column[tx, rx]:.5f}" if np.isfinite(column[tx, rx]) else "" for column in columns]
        rows.append([str(tx + 1), str(rx + 1), *cells, f"{calibration.reference_frequency_hz:.0f}"])
    write_csv(path, rows, overwrite)
    return ["The table holds errors, not corrections.", *_uncalibrated(calibration, "are left blank")]


_WRITERS: dict[str, Callable[[Calibration, Path, Chirp | None, bool], list[str]]] = {
    "ti": _write_ti,
    "coloradar": _write_coloradar,
    "sdk": _write_sdk,
    "csv": _write_csv,
}
