"""TI's `calibrateResults*.mat`, as a calibration."""

from pathlib import Path

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, Export, uncalibrated
from drivers.formats.calibrations.flattening import bias_lost_deg
from drivers.formats.calibrations.peaks import MUTED, from_peaks, one_chirp_only, to_peaks
from drivers.formats.mat_file import read_mat
from drivers.formats.ti_results import FIRST_FREQUENCY_KEY, OVERSAMPLING, SAMPLES_KEY, parse_ti_results
from labcal import Calibration, Chirp, InputError
from labcal.files import atomic_path


def _read(path: Path, hint: Chirp | None) -> Calibration:
    results = parse_ti_results(read_mat(path), path, hint)
    step_mm = results.chirp.range_resolution_m / OVERSAMPLING * 1e3
    notes = (f"TI's script rounds range bias to {step_mm:.0f} mm.",)
    bins = results.peak_bin / OVERSAMPLING
    return from_peaks("ti", bins, results.peak_value, results.chirp, results.assumptions, notes)


def _write(calibration: Calibration, export: Export) -> list[str]:
    from scipy.io import savemat

    if calibration.channels.known.shape != (12, 16):
        raise InputError("TI's format is for the cascade. For a single chip, use the format sdk.")
    chirp, bins, values = to_peaks(calibration, export.chirp, (11, 0), OVERSAMPLING)
    peaks = values if export.unknown_as_nan else np.where(np.isfinite(values), values, MUTED)
    results = {
        "RangeMat": np.round(bins * OVERSAMPLING) + 1,
        "PeakValMat": peaks,
        "AngleMat": np.angle(peaks, deg=True),
        "RxMismatch": np.angle(np.nansum(values * values[:, :1].conj(), axis=0), deg=True),
        "TxMismatch": np.angle(np.nansum(values * values[11].conj(), axis=1), deg=True).reshape(4, 3).T,
    }
    parameters = {
        "Slope_MHzperus": chirp.slope_hz_per_s / 1e12,
        "Sampling_Rate_sps": float(chirp.sample_rate_hz),
    }
    parameters |= {SAMPLES_KEY: float(chirp.n_samples), FIRST_FREQUENCY_KEY: chirp.frequencies_hz[0]}
    with atomic_path(export.path, export.overwrite) as scratch, scratch.open("wb") as file:
        savemat(file, {"calibResult": results, "params": parameters})
    rounding_deg = bias_lost_deg(calibration.channels.range_bias_m - bins * chirp.range_resolution_m, chirp)
    fate = (
        "hold NaN: leave them out of TI's processing"
        if export.unknown_as_nan
        else "hold a huge value. That mutes them with phaseCalibOnly = 0; otherwise leave them out"
    )
    return [
        one_chirp_only(chirp),
        f"Range bias is rounded to {chirp.range_resolution_m / OVERSAMPLING * 1e3:.1f} mm: "
        f"{rounding_deg:.1f} degrees rms along the chirp. "
        "TI's scripts correct gain only with phaseCalibOnly = 0.",
        *uncalibrated(calibration, fate),
    ]


TI = CalibrationFormat(file_name="calibrateResults_high.mat", read=_read, write=_write, is_for_one_chirp=True)
