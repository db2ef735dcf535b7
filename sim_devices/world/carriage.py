"""The rail's mechanics: where the carriage truly is, as against where the motor was told to go."""

import numpy as np

from labcal.arrays import FloatArray

_KNOT_SPACING_M = 1e-3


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
    ) -> None:
        """`straightness_m` and `yaw_rad` are rms errors, the same at every visit to a place."""
        self.travel_m, self.step_m, self.backlash_m = travel_m, step_m, backlash_m
        self.motor_m = self._true_m = travel_m / 2
        self._knots_m = np.arange(0, travel_m + _KNOT_SPACING_M, _KNOT_SPACING_M)
        scale = np.array([straightness_m] * 3 + [yaw_rad])
        self._errors = np.random.default_rng([seed, 3]).normal(size=(4, len(self._knots_m))) * scale[:, None]

    def drive_to(self, position_m: float) -> float:
        """Turn the motor to the nearest step. The carriage follows once the slack is taken up."""
        self.motor_m = round(position_m / self.step_m) * self.step_m
        self._true_m = min(max(self._true_m, self.motor_m), self.motor_m + self.backlash_m)
        return self.motor_m

    def pose(self) -> tuple[FloatArray, float]:
        """The radar's displacement (x, y, z) from the middle of the rail, and its yaw."""
        *wobble_m, yaw_rad = (np.interp(self._true_m, self._knots_m, row) for row in self._errors)
        return np.add(wobble_m, (self._true_m - self.travel_m / 2, 0, 0)), float(yaw_rad)
