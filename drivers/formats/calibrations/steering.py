"""Steering vectors as a table over azimuth and frequency, for MATLAB and NumPy."""

from pathlib import Path

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, uncalibrated
from labcal import Calibration, Chirp, InputError
from labcal.files import atomic_path

_AZIMUTHS_DEG = np.linspace(-70, 70, 281)
_N_FREQUENCIES = 17


def _write(calibration: Calibration, path: Path, chirp: Chirp | None, overwrite: bool) -> list[str]:
    if (kind := path.suffix.lower()) not in (".mat", ".npz"):
        raise InputError(
            f"A steering table is a .mat or an .npz file, which {path.name} is not. Change --out."
        )
    frequencies_hz = (
        np.linspace(chirp.frequencies_hz[0], chirp.frequencies_hz[-1], _N_FREQUENCIES)
        if chirp
        else np.array([calibration.reference_frequency_hz])
    )
    table = {
        "steering": calibration.steering_vectors(_AZIMUTHS_DEG, frequencies_hz).astype(np.complex64),
        "axes": np.array("azimuth,frequency,tx,rx"),
        "azimuth_deg": _AZIMUTHS_DEG,
        "frequency_hz": frequencies_hz,
        "azimuth_range_deg": np.array(calibration.azimuth_range_deg or (np.nan, np.nan)),
    }
    with atomic_path(path, overwrite) as scratch, scratch.open("wb") as file:
        if kind == ".mat":
            from scipy.io import savemat

            savemat(file, table)
        else:
            np.savez(file, allow_pickle=False, **table)
    return uncalibrated(calibration, "are zero")


STEERING = CalibrationFormat(file_name="steering.mat", write=_write, holds_curves=True)
