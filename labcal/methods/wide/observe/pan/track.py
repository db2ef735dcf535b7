"""Where the reflector is in each look, as the array itself tells it."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import (
    TINY,
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    limited,
    phasor,
    power,
)
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.geometry.elevation import find_up_sines
from labcal.methods.wide.observe.pan.recording import Gated, Pan
from labcal.model.echo import direction_of_sines

_SINES = np.linspace(-0.96, 0.96, 161)
_STEPS_PER_BIN = 2
# A step of this much in sine from look to look costs as much as an echo that is weaker by 4 dB.
_USUAL_STEP = 0.08
# No jump costs more than this, in nepers of power, so that a reflector that was lost is found again.
_MOST_COST = 8.0
# A row ends where the board has turned back by this much in sine.
_TURN_BACK = 0.15


@dataclass(frozen=True, eq=False)
class ReflectorTrack:
    """`sines` is (look, 2), across and up. The reflector lies `offsets_m` beyond the gate's `range_m`.

    `looks` are their places in the pan, and `runs` their recordings.
    """

    looks: IntArray
    runs: IntArray
    sines: FloatArray
    offsets_m: FloatArray
    range_m: float

    @property
    def directions(self) -> FloatArray:
        return direction_of_sines(*self.sines.T)

    @property
    def locations(self) -> Locations:
        return replace(Locations.of(*self.sines.T), runs=self.runs)

    def only(self, looks: BoolArray | IntArray | slice) -> "ReflectorTrack":
        return ReflectorTrack(
            self.looks[looks], self.runs[looks], self.sines[looks], self.offsets_m[looks], self.range_m
        )

    def moved(self, steps: FloatArray) -> "ReflectorTrack":
        sines = self.sines + steps
        return replace(self, sines=sines / np.maximum(np.linalg.norm(sines, axis=1, keepdims=True), 1))

    @property
    def rows(self) -> IntArray:
        """Each look's row: a stretch from one side to the other."""
        rows, way, farthest = np.zeros(len(self.sines), int), 1, self.sines[0, 0]
        for look, sine in enumerate(self.sines[:, 0]):
            if way * (sine - farthest) > 0:
                farthest = sine
            elif abs(sine - farthest) > _TURN_BACK:
                way, farthest = -way, sine
                rows[look:] += 1
        return rows


def shared_factors(board: BoardModel, gated: Gated) -> ComplexArray:
    """What the board does in all directions, (channel, point)."""
    return np.asarray(np.exp(board.along_chirp @ board.orders.at(gated.along, tuning.BAND_ORDERS).T), "F")


class Scanner:
    """The line's beams over the sines, and over the ranges near the reflector's."""

    def __init__(self, gated: Gated, range_m: float) -> None:
        reach, self._on_line = tuning.ROAMING_BINS * _STEPS_PER_BIN, gated.layout.on_line
        self.offsets_m = np.arange(-reach, reach + 1) * gated.layout.chirp.range_resolution_m / _STEPS_PER_BIN
        self._to_ranges = phasor(-np.outer(self.offsets_m, gated.beat_rad_per_m))
        self._matched = (
            gated.flawless(direction_of_sines(_SINES), range_m, 0 * _SINES)[:, self._on_line].T.conj().copy()
        )

    def cells(self, chirps: ComplexArray) -> FloatArray:
        """The power in (offset, look, sine), of chirps that are free of the channels' errors."""
        beams = np.ascontiguousarray(chirps[:, self._on_line].transpose(2, 0, 1)) @ self._matched
        return power(np.tensordot(self._to_ranges, beams, 1))

    def places(self, cells: FloatArray, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        """The sine and the offset of each look's peak in that column, finer than the cells."""
        looks = np.arange(len(columns))
        along_range = cells[:, looks, columns].T
        rows = along_range.argmax(axis=1)
        return _peaks(cells[rows, looks], columns, _SINES), _peaks(along_range, rows, self.offsets_m)


def _peaks(levels: FloatArray, indices: IntArray, axis: FloatArray) -> FloatArray:
    """Along each row, the top of the parabola through the logarithms about that index."""
    middles = np.clip(indices, 1, len(axis) - 2)
    before, peak, after = np.log(np.take_along_axis(levels, middles[:, None] + (-1, 0, 1), axis=1) + TINY).T
    steps = limited((after - before) / np.maximum(4 * peak - 2 * (before + after), TINY), 1)
    return np.asarray(axis[middles] + steps * (axis[1] - axis[0]))


def find_track(
    pan: Pan, board: BoardModel, gated: Gated, range_m: float, near_sines: FloatArray | None = None
) -> ReflectorTrack:
    """To a fraction of a beam. A hand's track does not jump to furniture that is briefly the stronger."""
    layout, factors, scanner = board.layout, shared_factors(board, gated), Scanner(gated, range_m)
    cells = np.concatenate([scanner.cells(gated.chirps[block] / factors) for block in gated.blocks()], axis=1)
    levels = np.log(cells.max(axis=0) + TINY)
    if near_sines is not None:
        # Enough to choose between aliases, and too little to make a sidelobe agree with a wrong angle.
        levels -= np.abs(near_sines[:, None] - _SINES)
    columns = _likeliest_path(levels) if pan.angles_deg is None else levels.argmax(axis=1)
    sines, offsets_m = scanner.places(cells, columns)
    track = ReflectorTrack(np.arange(len(sines)), pan.runs, np.c_[sines, 0 * sines], offsets_m, range_m)
    for block in gated.blocks() if layout.rows_off_line else ():
        own = track.only(block)
        ratios = np.vecdot(
            gated.flawless(own.directions, range_m, own.offsets_m), gated.chirps[block] / factors
        )
        track.sines[block, 1] = find_up_sines(layout, ratios)
    return track.moved(np.zeros(2))


def _likeliest_path(levels: FloatArray) -> IntArray:
    """Viterbi's: the cell of each look that makes the sum of levels, less the costs of the steps, largest."""
    costs = np.minimum((np.subtract.outer(_SINES, _SINES) / _USUAL_STEP) ** 2, _MOST_COST)
    came_from, total = np.zeros(levels.shape, np.int16), levels[0]
    for look in range(1, len(levels)):
        offers = total - costs
        came_from[look], total = offers.argmax(axis=1), offers.max(axis=1) + levels[look]
    path = [int(total.argmax())]
    for origins in came_from[:0:-1]:
        path.append(origins[path[-1]])
    return np.array(path[::-1], int)
