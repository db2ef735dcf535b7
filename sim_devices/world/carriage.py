"""The rail's mechanics: where the carriage truly is, as against where the motor was told to go."""

from collections.abc import Iterable

import numpy as np

from labcal.arrays import FloatArray
from sim_devices.world.flaws import FLAWS, switches

_KNOT_SPACING_M, _SHAKE_M = 1e-3, 3e-6
_BOW_M, _BOW_AT_M = 10e-6, 0.05
_CYCLIC_M, _SCREW_LEAD_M = 5e-6, 8e-3
_WEAVE_RAD, _WEAVE_LENGTH_M = 100e-6, 0.17
_MOUNT_DEG = 1.5, 0.7, 1.0


class Carriage:
    """Positions run from 0 to `travel_m`. The scene is laid out about the middle."""

    def __init__(
        self,
        seed: int = 0,
        *,
        travel_m: float = 0.3,
        step_m: float = 2.5e-6,
        straightness_m: float = 10e-6,
        yaw_rad: float = 0.0,
        backlash_m: float = 0.0,
        flaws: Iterable[str] = FLAWS,
        mount_deg: tuple[float, float, float] | None = None,
    ) -> None:
        """`straightness_m` and `yaw_rad` are rms errors, the same at every visit to a place.

        The flaw "rail" adds a bow, a lead screw's cyclic error and a slow weave. With "mount", the board
        sits crooked by a random `mount_deg`, unless that is given: its yaw (boresight toward +x), pitch
        (boresight upward) and roll (from +x toward +y).
        """
        self.travel_m, self.step_m, self.backlash_m = travel_m, step_m, backlash_m
        self.motor_m = self._true_m = travel_m / 2
        self._knots_m = np.arange(0, travel_m + _KNOT_SPACING_M, _KNOT_SPACING_M)
        scale = np.array([straightness_m] * 3 + [yaw_rad])
        self._errors = np.random.default_rng([seed, 3]).normal(size=(4, len(self._knots_m))) * scale[:, None]
        on = switches(flaws)
        drawn_deg = on["mount"] * np.random.default_rng([seed, 16]).normal(0, _MOUNT_DEG)
        self.mount_rad: FloatArray = np.radians(drawn_deg if mount_deg is None else mount_deg)
        self.turn_rad_per_m = 0.0
        self._flaw_scale = on["rail"]
        self.shake_m = self._flaw_scale * _SHAKE_M
        self._bow, self._screw_rad, self._weave_rad = np.random.default_rng([seed, 8]).normal(0, (1, 3, 3))

    def drive_to(self, position_m: float) -> float:
        """Turn the motor to the nearest step. The carriage follows once the slack is taken up."""
        self.motor_m = round(position_m / self.step_m) * self.step_m
        self._true_m = min(max(self._true_m, self.motor_m), self.motor_m + self.backlash_m)
        return self.motor_m

    def pose(self, place_m: float | None = None) -> tuple[FloatArray, float]:
        """The radar's displacement (x, y, z) from the middle of the rail, and its yaw; by default, now."""
        place_m = self._true_m if place_m is None else place_m
        *wobble_m, yaw_rad = (np.interp(place_m, self._knots_m, row) for row in self._errors)
        x_m, scale = place_m - self.travel_m / 2, self._flaw_scale
        cyclic_m = scale * _CYCLIC_M * np.sin(2 * np.pi * x_m / _SCREW_LEAD_M + self._screw_rad)
        bow_m = scale * self._bow * _BOW_M * (x_m / _BOW_AT_M) ** 2
        yaw_rad += scale * _WEAVE_RAD * np.sin(2 * np.pi * x_m / _WEAVE_LENGTH_M + self._weave_rad)
        return np.add(wobble_m, (x_m + cyclic_m, 0, bow_m)), float(yaw_rad + self.turn_rad_per_m * x_m)
