"""A hand that slides the board along a straight edge: unevenly, with a wobble, and perhaps wrongly."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labcal.arrays import FloatArray
from sim_devices.world.wander import wander

# Assumed, rms: a ruler's edge and a table leave this much play upward and forward, and in yaw.
_UP_M, _FORWARD_M, _YAW_RAD = 30e-6, 100e-6, 1e-3
# A hand changes its mind about once a second, and takes this long to start and to stop.
_CHANGE_RAD_PER_S, _RAMP_S = 2.0, 0.4
_TICKS = 4000


class Pose(NamedTuple):
    """From the middle of the push. The speed is along x."""

    displacement_m: FloatArray
    yaw_rad: float
    speed_m_per_s: float


@dataclass(frozen=True, kw_only=True)
class Hand:
    """After `rest_s` it goes `length_m` at a mean of `speed_m_per_s`, and back and forth if `n_legs` > 1.

    `unevenness` is the rms of the speed's logarithm, and `wobble` scales the play. It goes along `way`,
    and turns the board by `turn_rad` on each leg.
    """

    length_m: float = 0.15
    speed_m_per_s: float = 0.015
    rest_s: float = 0.5
    n_legs: int = 1
    unevenness: float = 0.4
    wobble: float = 1.0
    way: tuple[float, float, float] = (1.0, 0.0, 0.0)
    turn_rad: float = 0.0
    seed: int = 0

    @property
    def duration_s(self) -> float:
        """With a rest at both ends."""
        return self.n_legs * self.length_m / self.speed_m_per_s + 2 * self.rest_s

    def pose(self, elapsed_s: float) -> Pose:
        times_s, table = self._table
        done, rate_per_s, up, forward, yaw = (np.interp(elapsed_s, times_s, row) for row in table)
        play_m = self.wobble * np.array([0, up * _UP_M, forward * _FORWARD_M])
        return Pose(
            np.multiply(self.way, (done - 0.5) * self.length_m) + play_m,
            float(self.wobble * yaw * _YAW_RAD + (done - 0.5) * self.turn_rad),
            float(self.way[0] * rate_per_s * self.length_m),
        )

    @cached_property
    def _table(self) -> tuple[FloatArray, FloatArray]:
        """Against time: the share of the way done, its rate, and three kinds of play with an rms of 1."""
        rng, leg_s = np.random.default_rng([self.seed, 17]), self.length_m / self.speed_m_per_s
        legs = np.linspace(0, self.n_legs, self.n_legs * _TICKS, endpoint=False).reshape(self.n_legs, -1)
        pace, *play = wander(rng, legs * leg_s, _CHANGE_RAD_PER_S, count=4)
        is_under_way = np.minimum(np.minimum(legs % 1, 1 - 1 / _TICKS - legs % 1) * leg_s / _RAMP_S, 1)
        steps = is_under_way * np.exp(self.unevenness * pace)
        steps *= (-1) ** np.arange(self.n_legs)[:, None] / steps.sum(axis=1, keepdims=True)
        rows = steps.cumsum(), steps * _TICKS / leg_s, *(is_under_way * one for one in play)
        return self.rest_s + legs.ravel() * leg_s, np.array([row.ravel() for row in rows])
