"""A row per channel, for spreadsheets."""

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, Export, uncalibrated
from labcal import Calibration
from labcal.files import write_csv


def _write(calibration: Calibration, export: Export) -> list[str]:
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
    write_csv(export.path, rows, export.overwrite)
    return ["The table holds errors, not corrections.", *uncalibrated(calibration, "are left blank")]


CSV = CalibrationFormat(file_name="calibration.csv", write=_write)
