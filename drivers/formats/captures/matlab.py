"""MAT files: an array of samples, or the reflector chirp inside TI's `calibrateResults*.mat`."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from drivers.formats.captures.arrays import ArrayCapture, largest_array
from drivers.formats.captures.base import Capture, CaptureFormat, CaptureRequest
from drivers.formats.configs.radar_config import CASCADE_TX_ORDER, RadarConfig
from drivers.formats.mat_file import read_mat, stored_shape
from drivers.formats.ti_results import OVERSAMPLING, is_ti_results, parse_ti_results, reflector_chirps
from labcal import InputError, Waveform

_NOT_IN_TI_RESULTS = (
    *("idle_us", "adc_start_us", "ramp_end_us", "rx_gain_db", "tx_order"),
    *("loops", "frames_asked", "frame_period_ms", "adc", "iq_swap"),
)


def _ti_capture(document: dict[str, Any], path: Path, given: RadarConfig | None) -> Capture:
    results = parse_ti_results(document, path, given.waveform.chirp if given else None)
    chirp, samples = results.chirp, reflector_chirps(results, path)
    if given and (results.assumptions or given.waveform.chirp.n_samples != chirp.n_samples):
        raise InputError(
            f"{path} was recorded with {chirp.slope_hz_per_s / 1e12:g} MHz/us and {chirp.n_samples} samples "
            f"at {chirp.sample_rate_hz / 1e6:g} Msps, unlike the configuration given. Correct --config, or "
            "leave it out."
        )
    ramp_s = chirp.adc_start_s + chirp.n_samples / chirp.sample_rate_hz
    tx_order = CASCADE_TX_ORDER[-len(samples) :]
    waveform = Waveform(
        chirp=chirp, tx_order=tx_order, n_loops=1, n_frames=1, idle_s=0, ramp_end_s=ramp_s, frame_period_s=0
    )
    assumed = ["start_ghz"] if results.assumptions else []
    config = RadarConfig(waveform).leaving_out(*_NOT_IN_TI_RESULTS, *assumed)
    capture = ArrayCapture(path, samples, "tx,rx,sample", config, None)
    capture.notes += results.assumptions
    capture.has_named_axes = False
    capture.echo_m = float(np.median(results.peak_bin)) / OVERSAMPLING * chirp.range_resolution_m
    return capture


def _open(asked: CaptureRequest) -> Capture:
    document = read_mat(asked.file)
    if is_ti_results(document):
        return _ti_capture(document, asked.file, asked.given_config)
    config = asked.config()
    array, n_axes = largest_array(document, asked.file), len((asked.axes or "").split(","))
    if array.ndim < n_axes:  # Reading drops the axes of length one, and MATLAB itself drops those at the end.
        stored = stored_shape(asked.file, next(name for name, value in document.items() if value is array))
        array = array.reshape(stored + (1,) * (n_axes - len(stored)))
    return ArrayCapture(asked.file, array, asked.axes or "", config, asked.shape)


MAT = CaptureFormat(file_name=re.compile(r".*\.mat", re.IGNORECASE), open=_open)
