"""The calibration file: JSON in degrees, dB and millimetres, with null for what is unknown."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from labcal.arrays import FloatArray
from labcal.calibration import Calibration, ChannelErrors, StopFit
from labcal.chirp import Chirp
from labcal.errors import InputError
from labcal.files import read_json, write_text
from labcal.geometry import AntennaArray
from labcal.iq.model import Imbalance
from labcal.leakage import Leakage
from labcal.quality import Quality, Verdict

FORMAT = "labcal-calibration"
VERSION = 1
# Key, and the file's unit per internal unit, in the order of ChannelErrors.
_TABLES = (("phase_deg", 180 / math.pi), ("gain_db", 1.0), ("range_bias_mm", 1e3))
_SIGMAS = (("phase_sigma_deg", 180 / math.pi), ("gain_sigma_db", 1.0), ("range_bias_sigma_mm", 1e3))


def write_calibration(calibration: Calibration, path: Path, overwrite: bool) -> None:
    text = json.dumps(to_document(calibration), indent=1, allow_nan=False)
    one_row_a_line = re.sub(r"\[\n[-+\d\s.,enul]*\]", lambda row: "".join(row[0].split()), text)
    write_text(path, one_row_a_line + "\n", overwrite)


def to_document(calibration: Calibration) -> dict[str, Any]:
    splits = list(zip(_TABLES, calibration.channels.split(), strict=True))
    quality, array, stops = calibration.quality, calibration.array, calibration.stops
    iq, leakage = calibration.iq, calibration.leakage
    return {
        "format": FORMAT,
        "version": VERSION,
        "method": calibration.method,
        "quality": {
            "verdict": quality.verdict,
            "reasons": list(quality.reasons),
            "separable_residual_deg": None,
            **{name: _numbers(value) for name, value in quality.figures.items()},
        },
        "reference_frequency_hz": calibration.reference_frequency_hz,
        "range_bias_is_absolute": calibration.range_bias_is_absolute,
        "target_position_m": calibration.target_position_m and list(calibration.target_position_m),
        "channels": _write_tables(calibration.channels, _TABLES) | _write_tables(calibration.sigma, _SIGMAS),
        "budget_deg": {name: _numbers(value) for name, value in calibration.budget_deg.items()},
        "tx": {key: _numbers(split.tx * scale) for (key, scale), split in splits},
        "rx": {key: _numbers(split.rx * scale) for (key, scale), split in splits},
        "board": array
        and {"name": array.name, "tx_mm": _numbers(array.tx_m * 1e3), "rx_mm": _numbers(array.rx_m * 1e3)},
        "chirp": calibration.chirp and asdict(calibration.chirp),
        "stops": stops
        and {
            "names": list(stops.names),
            "position_mm": _numbers(stops.positions_m * 1e3),
            "drift_deg": _numbers(np.degrees(stops.drift_rad)),
            "rail_error_um": _numbers(stops.rail_error_m * 1e6),
        },
        "iq": iq and {"gain": _numbers(iq.gain), "phase_deg": _numbers(np.degrees(iq.phase_rad))},
        "provenance": dict(calibration.provenance),
        "leakage": leakage
        and {
            "chirp": asdict(leakage.chirp),
            "range_mm": _numbers(leakage.ranges_m * 1e3),
            "real": _numbers(leakage.amplitudes.real, 4),
            "imag": _numbers(leakage.amplitudes.imag, 4),
        },
    }


def _write_tables(errors: ChannelErrors | None, keys: Sequence[tuple[str, float]]) -> dict[str, Any]:
    if errors is None:
        return {}
    tables = errors.phase_rad, errors.gain_db, errors.range_bias_m
    return {key: _numbers(table * scale) for (key, scale), table in zip(keys, tables, strict=True)}


def _numbers(values: FloatArray | float, decimals: int = 7) -> Any:
    rounded = np.round(np.asarray(values, float), decimals)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def read_calibration(path: Path) -> Calibration:
    document = read_json(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a labcal calibration: it lacks "format": "{FORMAT}".')
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {document.get('version')!r}; this labcal reads {VERSION}. "
            "Upgrade labcal."
        )
    try:
        return _from_document(document)
    except KeyError as error:
        raise InputError(f"{path} lacks the key {error}. Restore the file, or calibrate again.") from None
    except (TypeError, ValueError, AttributeError, OverflowError, InputError) as error:
        raise InputError(f"{path} is damaged: {error}. Restore the file, or calibrate again.") from None


def _from_document(document: dict[str, Any]) -> Calibration:
    channels = _read_tables(document["channels"], _TABLES)
    sigma = _read_tables(document["channels"], _SIGMAS) if "phase_sigma_deg" in document["channels"] else None
    if sigma and sigma.phase_rad.shape != channels.phase_rad.shape:
        raise ValueError("the channel tables differ in size")
    frequency_hz = float(document["reference_frequency_hz"])
    if not 1e9 <= frequency_hz <= 1e12:
        raise ValueError(f"reference_frequency_hz is {frequency_hz:g}, which is no radar frequency in Hz")
    if not isinstance(document["range_bias_is_absolute"], bool):
        raise ValueError("range_bias_is_absolute is neither true nor false")
    target_m = None
    if document["target_position_m"] is not None:
        x_m, y_m, z_m = map(float, document["target_position_m"])
        target_m = x_m, y_m, z_m
    array = None
    if board := document.get("board"):
        array = AntennaArray(str(board["name"]), _table(board, "tx_mm") / 1e3, _table(board, "rx_mm") / 1e3)
        if array.shape != channels.phase_rad.shape:
            raise ValueError("the board and the channel tables differ in size")
    return Calibration(
        method=str(document["method"]),
        reference_frequency_hz=frequency_hz,
        channels=channels,
        quality=_read_quality(document["quality"]),
        range_bias_is_absolute=document["range_bias_is_absolute"],
        target_position_m=target_m,
        array=array,
        chirp=Chirp(**document["chirp"]) if document.get("chirp") else None,
        sigma=sigma,
        budget_deg={name: float(value) for name, value in (document.get("budget_deg") or {}).items()},
        stops=_read_stops(document["stops"]) if document.get("stops") else None,
        iq=_read_iq(document["iq"], channels.known.shape[1]) if document.get("iq") else None,
        leakage=_read_leakage(document["leakage"], channels.known.shape) if document.get("leakage") else None,
        provenance=dict(document.get("provenance") or {}),
    )


def _read_iq(section: dict[str, Any], n_rx: int) -> Imbalance:
    gain, phase_deg = np.array([section["gain"], section["phase_deg"]], float).reshape(2, n_rx)
    if not np.all((gain > 0.01) & (gain < 100) & (np.abs(phase_deg) < 89)):
        raise ValueError("iq holds an impossible gain or phase")
    return Imbalance(gain, np.radians(phase_deg))


def _read_leakage(section: dict[str, Any], shape: tuple[int, ...]) -> Leakage:
    ranges_m = np.array(section["range_mm"], float).ravel() / 1e3
    real, imag = np.array([section["real"], section["imag"]], float).reshape(2, *shape, len(ranges_m))
    if not np.isfinite(real + imag + ranges_m).all() or not real.any():
        raise ValueError("leakage has gaps")
    return Leakage(Chirp(**section["chirp"]), ranges_m, real + 1j * imag)


def _read_stops(section: dict[str, Any]) -> StopFit:
    columns = np.array([section[key] for key in ("position_mm", "drift_deg", "rail_error_um")], float)
    position_mm, drift_deg, rail_error_um = columns.reshape(3, len(section["names"]))
    return StopFit(
        tuple(map(str, section["names"])), position_mm / 1e3, np.radians(drift_deg), rail_error_um / 1e6
    )


def _read_tables(section: dict[str, Any], keys: Sequence[tuple[str, float]]) -> ChannelErrors:
    tables = [_table(section, key) / scale for key, scale in keys]
    if len({table.shape for table in tables}) > 1:
        raise ValueError("the channel tables differ in size")
    return ChannelErrors(*tables)


def _table(section: dict[str, Any], key: str) -> FloatArray:
    rows = section[key]
    if not rows or len({len(row) for row in rows}) != 1 or not 1 <= len(rows[0]) <= 64 or len(rows) > 64:
        raise ValueError(f"{key} is not a table with rows of one length, at most 64 by 64")
    if any(type(value) not in (int, float, type(None)) for row in rows for value in row):
        raise ValueError(f"{key} holds something that is neither a number nor null")
    table = np.array(rows, float)
    if np.any(np.abs(table) > (200 if key == "gain_db" else 1e6)):
        raise ValueError(f"{key} holds an absurdly large value")
    return table


def _read_quality(section: dict[str, Any]) -> Quality:
    if section["verdict"] not in get_args(Verdict):
        raise ValueError(f"the verdict {section['verdict']!r} is not pass, warn or fail")
    figures = {name: float(value) for name, value in section.items() if type(value) in (int, float)}
    return Quality(section["verdict"], tuple(map(str, section.get("reasons", ()))), figures)
