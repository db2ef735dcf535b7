"""A hand that pans and tilts the board on a tripod, before one corner reflector."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labcal.arrays import FloatArray
from sim_devices.world.scene import Scene
from sim_devices.world.shapes import Corner
from sim_devices.world.wander import wander

# Assumed: the head's axes cross this far below and behind the array, and it has a degree of play.
PIVOT_M = np.array([0.0, -0.1, -0.05])
_PLAY_RAD = np.radians((1.0, 0.8, 1.0))
_CHANGE_RAD_PER_S, _RAMP_S, _TICKS = 1.3, 0.5, 4000
# The reflector's echo, and that of the whole room: 12 dB less.
_REFLECTOR_ECHO, _ROOM_ECHO = 2.0, 0.5


@dataclass(frozen=True, kw_only=True)
class Tripod:
    """After `rest_s`, it goes from side to side at `row_s` a row, from `tilt_deg` below to as much above.

    `unevenness` is the rms of the pace's logarithm. `aim_deg` is the reflector's direction at rest.
    """

    duration_s: float = 60.0
    rest_s: float = 1.0
    row_s: float = 6.0
    pan_deg: float = 63.0
    tilt_deg: float = 12.0
    unevenness: float = 0.3
    range_m: float = 3.5
    side_m: float = 0.08
    aim_deg: tuple[float, float] = (0.4, -0.3)
    seed: int = 0

    def facing(self, room: Scene) -> Scene:
        """The room with the reflector set up in it. It is the first point, and the first corner."""
        across, up = np.sin(np.radians(self.aim_deg))
        apex_m = self.range_m * np.array([across, up, np.sqrt(1 - across**2 - up**2)])
        corner = Corner(apex_m, self.side_m, _REFLECTOR_ECHO)
        return replace(Scene.point(apex_m, 0), corners=(corner,), is_lined_up=True) + room.times(_ROOM_ECHO)

    def angles_rad(self, elapsed_s: float) -> FloatArray:
        """Yaw, pitch and roll."""
        times_s, table = self._table
        return np.array([np.interp(elapsed_s, times_s, row) for row in table])

    @cached_property
    def _table(self) -> tuple[FloatArray, FloatArray]:
        rng, times_s = np.random.default_rng([self.seed, 18]), np.linspace(0, self.duration_s, _TICKS)
        pace, *play = wander(rng, times_s, _CHANGE_RAD_PER_S, count=4)
        done = np.cumsum(np.clip((times_s - self.rest_s) / _RAMP_S, 0, 1) * np.exp(self.unevenness * pace))
        n_rows = (self.duration_s - self.rest_s) / self.row_s
        rows = n_rows * done / done[-1]
        # Half a row leads to a lower corner. The turns at the sides are rounded.
        across = np.arcsin(0.98 * np.sin(np.pi * rows)) / np.arcsin(0.98) * (-1) ** self.seed
        up = np.interp(rows, (0, 0.5, n_rows), (0, -1, 1))
        meant_rad = np.radians([self.pan_deg * across, self.tilt_deg * up, 0 * up])
        return times_s, meant_rad + np.minimum(2 * rows, 1) * np.array(play) * _PLAY_RAD[:, None]
