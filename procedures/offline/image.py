"""A MIMO-SAR image of a recorded sweep."""

import math
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from labcal import InputError, processing
from labcal.arrays import ComplexArray, FloatArray
from labcal.dsp.spectrum import range_profile
from labcal.model.forward import TYPICAL_COMMON_BIAS_M
from procedures.offline.correction import CalibrationSource, load_for, with_board_of
from procedures.offline.recording import ReadOptions, load_recording
from procedures.progress import Progress, silent

MAX_PIXELS = 2048


@dataclass(frozen=True, eq=False)
class Image:
    """`values` is (row, column). Columns run along the rail (x); rows along `row_axis`, y or z."""

    values: ComplexArray
    x_m: FloatArray
    rows_m: FloatArray
    row_axis: str
    range_m: float


def image(
    run: str | PathLike[str],
    calibration: CalibrationSource | None,
    *,
    range_m: float | None = None,
    size_m: float | None = None,
    n_pixels: int = 256,
    turned_deg: float | None = None,
    rail_reversed: bool = False,
    reading: ReadOptions | None = None,
    progress: Progress = silent,
) -> Image:
    """Back-project a sweep onto a square about `range_m`, which by default is the strongest echo's.

    A radar turned on the rail gives a front view (x, y); one that is not, a plan view (x, z).
    """
    if not 2 <= n_pixels <= MAX_PIXELS or not all(
        0 < value < 1e3 for value in (range_m, size_m) if value is not None
    ):
        raise InputError(
            f"An image has 2 to {MAX_PIXELS} pixels a side, and a positive range and size in metres."
        )
    recording = load_recording(run, with_board_of(calibration, reading), progress)
    sweep, is_absolute = recording.sweep, False
    if calibration:
        used = load_for(calibration, sweep.chirp)
        is_absolute = used.range_bias_is_absolute
        for samples in sweep.samples:
            samples[:] = used.apply(samples, sweep.chirp)
    if (
        not is_absolute
    ):  # Left in, the common bias would put every echo a range cell or two from where it focuses.
        sweep.samples[:] *= np.exp(-1j * TYPICAL_COMMON_BIAS_M * sweep.chirp.beat_rad_per_m).astype(
            np.complex64
        )
    if range_m is None:
        echoes_m = range_profile(sweep.samples, sweep.chirp).peaks()[0]
        if not len(echoes_m):
            raise InputError(f"No echo stands out in {run}. Give the image's distance with --range.")
        range_m = float(echoes_m[0])
    if turned_deg is None:
        turned_deg = recording.bench.sweep.radar_turned_deg if recording.bench else 0
    is_front_view = abs(math.sin(math.radians(turned_deg))) > 0.5
    x_m = np.linspace(-0.5, 0.5, n_pixels) * (size_m or 0.7 * range_m)
    across_m, other_m = np.meshgrid(x_m, x_m)
    pixels_m = np.stack([across_m, other_m * is_front_view, range_m + other_m * (not is_front_view)], axis=-1)
    values = processing.backproject(
        replace(sweep, positions_m=-sweep.positions_m) if rail_reversed else sweep,
        pixels_m,
        roll_rad=math.radians(turned_deg),
        on_progress=lambda done: progress("Back-projecting", done, len(sweep.samples)),
    )
    return Image(values, x_m, x_m if is_front_view else x_m + range_m, "y" if is_front_view else "z", range_m)
