"""Two-axis scans: cutting captures into rows, and reading far more positions than a calibration takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers import Capture
from drivers.formats.runs.folder import POSITIONS_FILE, Stop
from labcal import AntennaArray, InputError, Sweep
from labcal.arrays import ComplexArray, IntArray
from labcal.diagnostics import limits
from labcal.model.sweep import MAX_POSITIONS, MAX_STOPS
from labcal.processing.serpentine import repeat_in_stops, without_lag
from procedures.offline.rows import RASTER_HINT, scan_of
from procedures.progress import Progress

_MAX_BYTES = 2**32
Opened = Sequence[tuple[Stop, Capture]]


@dataclass(frozen=True, eq=False)
class UsedAntennas:
    """Those of a board that recorded. A large raster keeps no zeros for the others."""

    board: AntennaArray
    tx: IntArray
    rx: IntArray

    @property
    def array(self) -> AntennaArray:
        return AntennaArray(self.board.name, self.board.tx_m[self.tx], self.board.rx_m[self.rx])

    def padded(self, samples: ComplexArray) -> ComplexArray:
        whole = np.zeros((*samples.shape[:-3], *self.board.shape, samples.shape[-1]), samples.dtype)
        whole[..., self.tx[:, None], self.rx, :] = samples
        return whole

    def middle_stop(self, sweep: Sweep) -> Sweep:
        samples = self.padded(sweep.middle_samples[None])
        return Sweep(chirp=sweep.chirp, array=self.board, positions_m=np.zeros(1), samples=samples)

    def picked(self, whole: ComplexArray) -> ComplexArray:
        return whole[..., self.tx[:, None], self.rx, :]


def cut_into_rows(
    opened: Opened, step_m: float | None, row_step_m: float | None, n_rows: int | None, serpentine: bool
) -> Opened:
    """Each capture is a row, unless there is just one. That has a `row` axis, or else `n_rows` equal rows."""
    stop, first = opened[0]
    n_rows = first.n_rows or 1 if n_rows is None else n_rows
    if row_step_m is None and not serpentine and (n_rows == 1 or stop.frames):
        return opened
    if not step_m or not row_step_m or not abs(row_step_m) < 1:
        raise InputError(
            "A raster needs both its steps in mm: give `image` --step-mm and --row-step-mm. A run with a "
            f"{POSITIONS_FILE} takes none of these options."
        )
    if (
        (len(opened) > 1) == (n_rows > 1)
        or not 1 <= n_rows <= MAX_STOPS
        or first.n_rows not in (None, n_rows)
    ):
        raise InputError(f"There are {len(opened)} capture(s), of {n_rows} row(s) each. {RASTER_HINT}")
    length, n_spare = divmod(int(first.frame_numbers[-1]) + 1, n_rows)
    if n_spare:
        raise InputError(
            f"The {first.n_frames} frames of {first.path} make no {n_rows} equal rows. Check --rows, or give "
            f"each row its first_frame and last_frame in a {POSITIONS_FILE}."
        )

    def as_row(stop: Stop, number: int) -> Stop:
        is_back = serpentine and number % 2 == 1
        start_m = (length - 1) * step_m if is_back else 0.0
        return replace(
            stop, position_m=start_m, step_m=-step_m if is_back else step_m, height_m=number * row_step_m
        )

    if n_rows == 1:  # They were listed one step apart, and some may have been left out since.
        return [(as_row(one, round(one.position_m / step_m)), capture) for one, capture in opened]
    starts = range(0, n_rows * length, length)
    rows = [replace(stop, frames=range(start, start + length), placed_frame=start) for start in starts]
    return [(as_row(row, number), first) for number, row in enumerate(rows)]


def count_positions(opened: Opened) -> int:
    return sum(len(scan_of(stop, capture).frames) if stop.is_scan else 1 for stop, capture in opened)


def read_raster(
    run: Path, opened: Opened, board: AntennaArray, progress: Progress
) -> tuple[Sweep, UsedAntennas, list[str]]:
    """Many frames at a time. Also returns the names of the captures that clip."""
    first, n_positions = opened[0][1], count_positions(opened)
    used, chirp = UsedAntennas(board, *first.used_antennas), first.config.waveform.chirp
    shape = n_positions, len(used.tx), len(used.rx), chirp.n_samples
    if n_positions > MAX_POSITIONS or np.prod(shape) * np.complex64().nbytes > _MAX_BYTES:
        raise InputError(
            f"{run} has {n_positions} positions of {np.prod(shape[1:])} samples. An image takes "
            f"{MAX_POSITIONS} positions and {_MAX_BYTES >> 30} GiB. Use part of it."
        )
    samples, clipped, done = np.empty(shape, np.complex64), list[str](), 0
    scans = [scan_of(stop, capture) for stop, capture in opened]
    for (stop, capture), scan in zip(opened, scans, strict=True):
        if not all(map(np.array_equal, capture.used_antennas, first.used_antennas)):
            raise InputError(
                f"{capture.path} was recorded with other antennas than the first row. Remove it."
            )
        if (
            capture.average_each(scan.frames, samples[done : done + len(scan.frames)])
            > limits.CLIPPED_FRACTION
        ):
            clipped.append(stop.name)
        progress("Reading captures", done := done + len(scan.frames), n_positions)
    sweep = Sweep(
        chirp=chirp,
        array=used.array,
        positions_m=np.concatenate([scan.positions_m for scan in scans]),
        heights_m=np.repeat([stop.height_m or 0 for stop, _ in opened], [len(scan.frames) for scan in scans]),
        samples=samples,
    )
    return sweep, used, clipped


def checked_raster(sweep: Sweep) -> tuple[Sweep, list[str]]:
    """The sweep without any lag between its rows, and warnings of what its echoes show about them."""
    if not sweep.has_two_axes:
        period = repeat_in_stops(sweep) if sweep.is_scan else None
        doubt = f"The echoes repeat every {period} positions, as if this one line were a raster."
        return sweep, [f"{doubt} {RASTER_HINT}"] if period else []
    sweep, lag_m = without_lag(sweep)
    warning = (
        f"Between the rows that go and those that come back there is a lag of {lag_m * 1e3:.2f} mm, as "
        "from backlash or a late trigger. That was taken out, half from each direction."
    )
    return sweep, [warning] if lag_m else []
