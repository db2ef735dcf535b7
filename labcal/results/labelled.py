"""A calibration as labelled arrays. xarray is an optional extra, and is imported only here."""

from typing import TYPE_CHECKING, Any

import numpy as np

from labcal.errors import InputError
from labcal.model.forward import NEPERS_PER_DB
from labcal.results.contents import Contents

if TYPE_CHECKING:
    import xarray


def as_dataset(calibration: Contents) -> "xarray.Dataset":
    try:
        import xarray
    except ImportError:
        raise InputError("Labelled arrays need xarray: pip install 'labcal[xarray]'.") from None
    errors, channel = calibration.channels, ("tx", "rx")
    tables: dict[str, Any] = {
        "phase_deg": (channel, np.degrees(errors.phase_rad)),
        "gain_db": (channel, errors.gain_db),
        "range_bias_mm": (channel, errors.range_bias_m * 1e3),
    }
    axes: dict[str, Any] = {
        side: np.arange(count) + 1 for side, count in zip(channel, errors.known.shape, strict=True)
    }
    for name, axis, curves in (
        ("pattern", "azimuth_deg", calibration.patterns),
        ("band", "frequency_hz", calibration.band),
    ):
        if curves:
            axes[axis] = np.degrees(np.arcsin(curves.axis)) if name == "pattern" else curves.axis
            for side, logs in zip(channel, (curves.tx, curves.rx), strict=True):
                tables[f"{side}_{name}_phase_deg"] = (side, axis), np.degrees(logs.imag)
                tables[f"{side}_{name}_gain_db"] = (side, axis), logs.real / NEPERS_PER_DB
    if (patterns := calibration.patterns) and (near := calibration.near_patterns):
        for side, logs in zip(channel, (near.tx, near.rx), strict=True):
            on_axis = np.array([np.interp(patterns.axis, near.axis, curve) for curve in logs])
            tables[f"{side}_near_phase_deg_m"] = (side, "azimuth_deg"), np.degrees(on_axis.imag)
            tables[f"{side}_near_gain_db_m"] = (side, "azimuth_deg"), on_axis.real / NEPERS_PER_DB
    if detail := calibration.detail:
        grid = {
            "detail_azimuth_deg": np.degrees(np.arcsin(detail.sines)),
            "elevation_deg": np.degrees(np.arcsin(detail.up_sines)),
            "detail_frequency_hz": detail.frequencies_hz,
        }
        axes |= grid
        for side, logs in zip(channel, (detail.tx, detail.rx), strict=True):
            tables[f"{side}_detail_phase_deg"] = (side, *grid), np.degrees(logs.imag)
            tables[f"{side}_detail_gain_db"] = (side, *grid), logs.real / NEPERS_PER_DB
    if calibration.patterns and (accuracy := calibration.accuracy):
        stated_deg = np.interp(axes["azimuth_deg"], accuracy.azimuth_deg, accuracy.phase_deg, np.nan, np.nan)
        tables["stated_error_deg"] = "azimuth_deg", stated_deg
    facts = {
        "method": calibration.method,
        "verdict": calibration.quality.verdict,
        "reference_frequency_hz": calibration.reference_frequency_hz,
        "elevation_is_absolute": int(calibration.elevation_is_absolute),  # netCDF has no booleans.
    }
    return xarray.Dataset(tables, axes, facts)
