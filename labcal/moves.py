"""The moves of movement-based calibration, planned for a rail or recognised in a recording."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import FloatArray, IntArray
from labcal.geometry import AntennaArray, name_channels


@dataclass(frozen=True, eq=False)
class Moves:
    """Rail positions, and for each channel the stop that puts it at v' (-1 where none does)."""

    positions_m: FloatArray
    stop_of_channel: IntArray

    @property
    def unreachable(self) -> str:
        """The names of the channels that never come to v'."""
        return name_channels(self.stop_of_channel < 0)


def plan_moves(array: AntennaArray) -> Moves:
    """q' = v' - v of (52) in rising order, with v' at the centre of the virtual line."""
    wanted_m = -array.virtual_m[array.on_line][:, 0]
    _, first = np.unique(np.round((wanted_m - wanted_m.min()) / array.pitch_m, 2), return_index=True)
    return match_moves(array, wanted_m[first])


def match_moves(array: AntennaArray, positions_m: FloatArray) -> Moves:
    """Choose the v' that most channels pass, and find each one's stop to a quarter of the pitch."""
    across_m = array.virtual_m[array.on_line][:, 0]
    passed_m = across_m[:, None] + positions_m
    tolerance_m = array.pitch_m / 4

    def cost(point_m: float) -> float:
        return float(np.minimum(np.abs(passed_m - point_m).min(axis=1), tolerance_m).sum())

    central = np.abs(across_m - across_m.mean()).argmin()
    miss_m = np.abs(passed_m - min(passed_m[central], key=cost))
    nearest_m = miss_m.min(axis=1)
    # Of two visits to one place take the first: the revisit carries the whole sweep's drift.
    first = np.argmax(miss_m <= nearest_m[:, None] + tolerance_m / 4, axis=1)
    stop_of_channel = np.full(array.shape, -1)
    stop_of_channel[array.on_line] = np.where(nearest_m < tolerance_m, first, -1)
    return Moves(positions_m, stop_of_channel)
