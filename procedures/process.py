"""Using a calibration on recorded files: targets, images and corrected frames."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from drivers.formats.frame_files import write_frames
from drivers.formats.run_folder import list_stops
from labcal import AntennaArray, InputError, Waveform, processing
from labcal.arrays import ComplexArray, FloatArray
from labcal.geometry import name_channels
from labcal.leakage import range_gate
from labcal.methods.estimate import TYPICAL_COMMON_BIAS_M
from labcal.spectrum import range_profile
from procedures.correction import CalibrationSource, load_for, log, pair, with_board_of
from procedures.progress import Progress, silent
from procedures.recording import ReadOptions, load_recording

MAX_PIXELS = 2048


@dataclass(frozen=True, eq=False)
class Detections:
    """The targets, and the calibrated (loop, tx, rx, sample) frame that they were found in."""

    targets: list[processing.Target]
    frame: ComplexArray
    waveform: Waveform
    array: AntennaArray


def detect(
    capture: str | PathLike[str],
    calibration: CalibrationSource | None,
    *,
    frame: int | None = None,
    monostatic: bool = False,
    reading: ReadOptions | None = None,
) -> Detections:
    """Range, velocity and azimuth of the targets in one frame: the first settled one, unless named."""
    paired = pair(capture, calibration, reading)
    config = paired.capture.config
    samples = paired.capture.frame(paired.capture.settled_frames[0] if frame is None else frame)
    if calibration:
        samples = load_for(calibration, config.waveform.chirp).apply(samples, config.waveform.chirp)
    else:
        log.warning("With no calibration, azimuths mean little and ranges carry the board's bias.")
    if config.waveform.n_loops > 1 and not config.waveform.idle_s:
        log.warning(
            "The configuration gives no idle time, so velocities are overstated. Add idle_us and ramp_end_us."
        )
    targets = processing.detect(samples, config.waveform, paired.array, monostatic=monostatic)
    farthest_m = config.waveform.chirp.max_range_m / (1 if config.layout.is_complex else 2)
    return Detections(
        [target for target in targets if target.range_m < farthest_m], samples, config.waveform, paired.array
    )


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


def apply(
    capture: str | PathLike[str],
    calibration: CalibrationSource,
    out: str | PathLike[str],
    *,
    gate_m: float | None = None,
    overwrite: bool = False,
    reading: ReadOptions | None = None,
    progress: Progress = silent,
) -> tuple[int, ...]:
    """Stream every frame, corrected, to `.npy` or `.mat`. `gate_m` also removes all that is nearer than that.

    Returns the shape, (frame, loop, tx, rx, sample).
    """
    if len(list_stops(Path(capture), reading.step_m if reading else None)) > 1:
        raise InputError(f"{capture} is a whole run. Name one capture in it.")
    source = pair(capture, calibration, reading).capture
    if Path(out).exists() and Path(out).samefile(source.path):
        raise InputError(f"{out} is the capture itself, which is never changed. Choose another name.")
    waveform = source.config.waveform
    used = load_for(calibration, waveform.chirp)
    if not used.channels.known.all():
        log.warning("%s are not calibrated, and are written as zeros.", name_channels(~used.channels.known))

    def corrected() -> Iterator[ComplexArray]:
        for number in range(source.n_frames):
            for block in source.blocks([number]):
                block = used.apply(block, waveform.chirp)
                yield block if gate_m is None else range_gate(block, waveform.chirp, gate_m)
            progress("Correcting frames", number + 1, source.n_frames)

    shape = source.n_frames, waveform.n_loops, *source.shape, waveform.chirp.n_samples
    facts = {"chirp": asdict(waveform.chirp), "calibrated": used.channels.known.tolist()}
    write_frames(
        Path(out), corrected(), shape, facts | {"damaged_frames": sorted(source.damaged_frames)}, overwrite
    )
    return shape
