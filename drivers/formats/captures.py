"""Opening a capture of any supported kind."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from drivers.formats.array_capture import ArrayCapture, read_npy
from drivers.formats.capture import Capture
from drivers.formats.cascade import CASCADE_FILE, CascadeCapture
from drivers.formats.coloradar import FRAME_FILE, ColoRadarCapture
from drivers.formats.config import CASCADE_TX_ORDER, RadarConfig
from drivers.formats.config_files import config_near
from drivers.formats.dca1000 import DcaCapture
from drivers.formats.mat_file import read_mat
from drivers.formats.ti_calibration import is_ti_results, parse_ti_results, reflector_chirps
from labcal import InputError, Waveform
from labcal.arrays import ComplexArray


def _is_capture_folder(folder: Path) -> bool:
    return any(
        CASCADE_FILE.fullmatch(file.name) or FRAME_FILE.fullmatch(file.name) for file in folder.iterdir()
    )


def _capture_files(folder: Path) -> list[Path]:
    """`X_Raw_N.bin` are the parts of one capture, and `X.bin` is the same one again."""
    files = {file.name: file for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")}
    for suffix in (".bin", ".npy", ".mat"):
        found = [name for name in files if name.lower().endswith(suffix)]
        parts = {name: re.fullmatch(r"(.*)_Raw_(\d+)\.bin", name, re.IGNORECASE) for name in found}
        if kept := [
            name
            for name, part in parts.items()
            if not part or (part[2] == "0" and f"{part[1]}.bin" not in files)
        ]:
            return [files[name] for name in kept]
    return []


def captures_in(folder: Path) -> list[Path]:
    """The captures that a folder holds, with `stop_10` after `stop_9`. It may itself be the only one."""
    if _is_capture_folder(folder):
        return [folder]
    inner = [entry for entry in folder.iterdir() if entry.is_dir() and not entry.name.startswith(".")]
    found = [
        entry for entry in inner if _is_capture_folder(entry) or _capture_files(entry)
    ] or _capture_files(folder)
    return sorted(
        found,
        key=lambda path: [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name.casefold())
        ],
    )


def largest_array(document: dict[str, Any], path: Path) -> ComplexArray:
    arrays = [
        value
        for value in document.values()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size
    ]
    if not arrays:
        raise InputError(f"{path} holds neither an array of samples nor TI's calibResult. Check the path.")
    return max(arrays, key=np.size)


def open_capture(
    path: str | PathLike[str],
    config: RadarConfig | None = None,
    *,
    shape: tuple[int, int] | None = None,
    axes: str | None = None,
) -> Capture:
    """A cascade, DCA1000 or ColoRadar capture, an array with its `axes` named, or TI's calibrateResults.

    With no `config`, the one kept in or beside it is used. `shape` is the board's number of TX and RX.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    file = _representative(path)
    document = read_mat(file) if file.suffix.lower() == ".mat" else {}
    if is_ti_results(document):
        return _ti_capture(document, file, config)
    config = config or config_near(path)
    if config is None:
        raise InputError(f"There is no radar configuration in or beside {path}. Give one with --config.")
    if CASCADE_FILE.fullmatch(file.name):
        return CascadeCapture(path, config)
    if FRAME_FILE.fullmatch(file.name):
        return ColoRadarCapture(path, config)
    if file.suffix.lower() in (".npy", ".mat"):
        return ArrayCapture(
            file, largest_array(document, file) if document else read_npy(file), axes or "", config, shape
        )
    return DcaCapture(file, config, shape[0] if shape else max(config.waveform.tx_order) + 1)


def _representative(path: Path) -> Path:
    """A file whose name tells what kind of capture this is."""
    files = [path]
    if path.is_dir():
        known = [
            file
            for file in path.iterdir()
            if CASCADE_FILE.fullmatch(file.name) or FRAME_FILE.fullmatch(file.name)
        ]
        files = known[:1] or _capture_files(path)
    if len(files) > 1:
        raise InputError(f"{path} holds {len(files)} captures, such as {files[0].name}. Name one of them.")
    if not files or files[0].suffix.lower() not in (".bin", ".npy", ".mat"):
        raise InputError(
            f"{path} is no capture (.bin, .npy or .mat), and no run with a positions.csv. Check the path."
        )
    return files[0]


def _ti_capture(document: dict[str, Any], path: Path, given: RadarConfig | None) -> Capture:
    results = parse_ti_results(document, path, given.waveform.chirp if given else None)
    chirp, samples = results.chirp, reflector_chirps(results, path)
    if given and (results.assumptions or given.waveform.chirp.n_samples != chirp.n_samples):
        raise InputError(
            f"{path} was recorded with {chirp.slope_hz_per_s / 1e12:g} MHz/us and {chirp.n_samples} samples "
            f"at {chirp.sample_rate_hz / 1e6:g} Msps, unlike the configuration given. Correct --config, or "
            "leave it out."
        )
    ramp_s, tx_order = (
        chirp.adc_start_s + chirp.n_samples / chirp.sample_rate_hz,
        CASCADE_TX_ORDER[-len(samples) :],
    )
    waveform = Waveform(
        chirp=chirp, tx_order=tx_order, n_loops=1, n_frames=1, idle_s=0, ramp_end_s=ramp_s, frame_period_s=0
    )
    capture = ArrayCapture(path, samples, "tx,rx,sample", RadarConfig(waveform), None)
    capture.notes += results.assumptions
    return capture
