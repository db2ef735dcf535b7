"""The moves of movement-based calibration, planned for a rail or recognised in a recording.

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from labcal.arrays import FloatArray, IntArray
from labcal.errors import InputError
from labcal.model.geometry import AntennaArray, name_channels
from labcal.model.sweep import MAX_STOPS

MIN_STOPS = 4
_TRIAL_PLANS, _LEAST_SPAN_PITCHES = 60, 72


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
    wanted_m = -array.line_m
    _, first = np.unique(np.round((wanted_m - wanted_m.min()) / array.pitch_m, 2), return_index=True)
    return match_moves(array, wanted_m[first])


def match_moves(array: AntennaArray, positions_m: FloatArray) -> Moves:
    """Choose the v' that most channels pass, and find each one's stop to a quarter of the pitch."""
    across_m = array.line_m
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


def plan_stops(array: AntennaArray, n_stops: int, *, longest_m: float = math.inf) -> FloatArray:
    """`n_stops` rising positions on the array's pitch, centred on zero, for the joint methods.

    Both ends give a near target its aperture, and one pair a pitch apart ties neighbours together.
    The rest are spread, unevenly, so that no ripple of error along the array can hide. Plans
    of more stops than fit the array's length (7 cm for a small one), or `longest_m`, are plain rows.
    """
    if not MIN_STOPS <= n_stops < MAX_STOPS:
        raise InputError(f"A sweep needs {MIN_STOPS} to {MAX_STOPS - 1} stops, not {n_stops}.")
    n_elements = round(np.ptp(array.line_m) / array.pitch_m) + 1
    # A small array needs the rail to make up its aperture, but its stops must still overlap.
    span = max(n_elements - 1, min(_LEAST_SPAN_PITCHES, (n_stops - 2) * (n_elements - 1) // 2))
    span = int(min(span, longest_m / array.pitch_m))
    steps = np.arange(n_stops) if n_stops > span else _spread_steps(n_stops, span, n_elements)
    return np.asarray((steps - steps[-1] / 2) * array.pitch_m)


@cache
def _spread_steps(n_stops: int, span: int, n_elements: int) -> IntArray:
    """The best of many trial plans, each with one free stop in each equal stretch of the span."""
    edges = np.linspace(2, span, n_stops - 2).astype(int)
    scatter = np.outer(np.arange(1, _TRIAL_PLANS + 1), np.sqrt(np.arange(n_stops - 3) * 7 + 2.5)) % 1
    free = edges[:-1] + (scatter * np.diff(edges)).astype(int)
    plans: list[IntArray] = [np.r_[0, 1, steps, span] for steps in free]
    return min(plans, key=lambda plan: _total_variance(plan, n_elements))


def _total_variance(steps: IntArray, n_elements: int) -> float:
    """Of a phase per element and per stop, when the scene's phase at every point is unknown too."""
    n_stops = len(steps)
    element, stop = np.indices((n_elements, n_stops))
    at_point = np.zeros((n_elements + steps[-1], n_elements + n_stops))
    at_point[element + steps, element] = at_point[element + steps, n_elements + stop] = 1
    meets = np.ones((n_elements, n_stops))
    direct = np.block([[n_stops * np.eye(n_elements), meets], [meets.T, n_elements * np.eye(n_stops)]])
    information = direct - at_point.T @ (at_point / (at_point.sum(axis=1, keepdims=True) / 2))
    # Two common phases and a tilt are unobservable in any plan.
    return round(float(np.sum(1 / np.maximum(np.linalg.eigvalsh(information)[3:], 1e-9))), 6)
