"""All that `apply --focus` does, as tables for the MATLAB function beside this file."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, Export, uncalibrated
from labcal import Calibration, Chirp, InputError
from labcal.arrays import BoolArray, hann
from labcal.dsp import tdm_compensation
from labcal.dsp.correction_matrix import correction_matrices
from labcal.dsp.spectrum import bin_ranges_m
from labcal.files import atomic_path, check_writable
from labcal.model.chirp import tx_delays_in_loops

FUNCTION = Path(__file__).with_name("labcal_apply.m")
VERSION = 1


def _write(calibration: Calibration, export: Export) -> list[str]:
    from scipy.io import savemat

    chirp, known, order = export.chirp, calibration.channels.known, export.tx_order
    if export.path.suffix.lower() != ".mat":
        raise InputError(f"This format is a .mat file, which {export.path.name} is not. Change --out.")
    if chirp is None:
        raise InputError(
            "This format is for one chirp, and the calibration names none. Give it with --config."
        )
    if order and max(order) >= len(known):
        raise InputError(f"The configuration sends on TX{max(order) + 1}, which this board does not have.")
    live = known & np.isin(np.arange(len(known)), order)[:, None] if order else known
    if not live.any():
        raise InputError("No transmitter that this configuration uses is calibrated.")
    function = export.path.with_name(FUNCTION.name)
    if not (is_there := function.is_file() and function.read_bytes() == FUNCTION.read_bytes()):
        check_writable(function, export.overwrite)
    tables = _constant_errors(calibration, chirp, live) | _mixer(
        calibration, chirp, live, export.elevation_deg
    )
    tables |= {
        "labcal_matlab_version": float(VERSION),
        "delay_loops": tx_delays_in_loops(order, len(known)) if order else np.zeros(0),
        "speed_share": tdm_compensation.SPEED_SHARE,
        "still_weight": tdm_compensation.STILL_WEIGHT,
        "ridge": tdm_compensation.RIDGE,
        "range_m": bin_ranges_m(chirp),
        "wavelength_m": chirp.wavelength_m,
        "elevation_deg": float(export.elevation_deg),
    }
    with atomic_path(export.path, export.overwrite) as scratch, scratch.open("wb") as file:
        savemat(file, tables)
    if not is_there:
        with atomic_path(function, export.overwrite) as scratch:
            shutil.copyfile(FUNCTION, scratch)
    notes = [
        f"With {function}, it holds all that `apply --focus` does, and loses 0 degrees.",
        f"It holds for {chirp.n_samples} samples from {chirp.frequencies_hz[0] / 1e9:.3f} GHz only, "
        f"at {export.elevation_deg:g} degrees of elevation.",
    ]
    if not order:
        notes.append("It does not know the transmitters' order, which several loops need. Give --config.")
    if calibration.leakage and not calibration.leakage.belongs_to(chirp):
        notes.append("The stored leakage is another chirp's, so it is left out.")
    return notes + uncalibrated(calibration, "come out as zeros")


def _constant_errors(calibration: Calibration, chirp: Chirp, live: BoolArray) -> dict[str, Any]:
    """MATLAB's axes run the other way, so each table is transposed."""
    correction, iq, stored = (
        calibration.correction(chirp) * live[..., None],
        calibration.iq,
        calibration.leakage,
    )
    sent = np.reshape(live.any(axis=1), (-1, 1, 1))
    leakage = stored.signal * sent if stored and stored.belongs_to(chirp) else np.zeros_like(correction)
    probe = leakage.conj() * hann(chirp.n_samples).astype(np.float32)
    return {
        "correction": correction.T,
        "q_from_i": -np.tan(iq.phase_rad) if iq else 0.0,
        "q_from_q": 1 / (iq.gain * np.cos(iq.phase_rad)) if iq else 1.0,
        "leakage": leakage.T,
        "leakage_probe": (probe / (np.sum(probe * leakage).real or 1)).T,
    }


def _mixer(calibration: Calibration, chirp: Chirp, live: BoolArray, elevation_deg: float) -> dict[str, Any]:
    aim = replace(calibration.aim(chirp, live, elevation_deg), to_plane_waves=True)
    mixer = correction_matrices(aim)
    return {
        "mixed": live.ravel(),
        "shares": mixer.shares.T,
        "flatten": mixer.flatten.T,
        "zone_starts": np.array([*(bins.start for bins, _ in mixer.zones), chirp.n_samples]) + 1.0,
        "matrices": np.stack([matrices.reshape(len(matrices), -1) for _, matrices in mixer.zones]).T,
        "across_m": aim.array.virtual_m[..., 0].T,
        "on_line": (aim.array.on_line & live).T,
    }


MATLAB = CalibrationFormat(file_name="labcal.mat", write=_write, holds_curves=True, holds_front_end=True)
