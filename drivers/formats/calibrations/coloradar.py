"""ColoRadar's `phase_frequency_calib.txt`."""

import json
from pathlib import Path

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, Export, uncalibrated
from drivers.formats.calibrations.peaks import MUTED, from_peaks, one_chirp_only, to_peaks
from drivers.formats.captures.coloradar import ANTENNA_ORDER
from drivers.formats.configs.radar_config import whole
from drivers.formats.other_files import json_key
from drivers.formats.ti_results import guess_chirp
from labcal import Calibration, Chirp, InputError
from labcal.files import read_json, write_text


def _read(path: Path, hint: Chirp | None) -> Calibration:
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
    n_samples = whole(table.get("numSamples", hint.n_samples if hint else 256))
    chirp, assumptions = guess_chirp(
        float(table["frequencySlope"]), float(table["samplingRate"]), n_samples, hint
    )
    return from_peaks("coloradar", bins, values, chirp, assumptions)


def _write(calibration: Calibration, export: Export) -> list[str]:
    n_tx, n_rx = calibration.channels.known.shape
    if (order := ANTENNA_ORDER.get((n_tx, n_rx))) is None:
        raise InputError("ColoRadar's format is for the cascade, or a chip with 3 TX and 4 RX.")
    chirp, bins, values = to_peaks(
        calibration, export.chirp, (int(order[0].flat[0]), int(order[1].flat[0])), None
    )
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
    write_text(export.path, json.dumps({"antennaCalib": table}) + "\n", export.overwrite)
    return [
        one_chirp_only(chirp),
        *uncalibrated(calibration, "hold a huge value, which mutes them"),
    ]


COLORADAR = CalibrationFormat(
    file_name="phase_frequency_calib.txt",
    read=_read,
    mark=json_key("antennaCalib"),
    write=_write,
    is_for_one_chirp=True,
)
