"""How a board sits on the rail: what takes a direction as the rail sees it to the board's own axes."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import FloatArray


@dataclass(frozen=True, slots=True)
class Mount:
    """The carriage moves `stretch` times as far as the positions say.

    With a positive yaw, what lies square to the rail appears toward the board's +x. With a positive roll,
    so does what lies above it. The yaw grows along the rail by `turn_rad_per_m`.
    """

    stretch: float = 1.0
    yaw_rad: float = 0.0
    roll_rad: float = 0.0
    turn_rad_per_m: float = 0.0

    def directions(self, cell_sines: FloatArray, up_sines: FloatArray) -> FloatArray:
        """Unit vectors (..., 3) in the board's axes. A cell's sine is the rail's, as the positions say."""
        along, up = np.broadcast_arrays(cell_sines / self.stretch, up_sines)
        ahead = np.sqrt(np.maximum(1 - along**2 - up**2, 0))
        cos, sin = np.cos(self.yaw_rad), np.sin(self.yaw_rad)
        across = along * cos + ahead * sin + self.roll_rad * up
        return np.stack([across, up, ahead * cos - along * sin], axis=-1)

    @property
    def errors(self) -> FloatArray:
        """How far it is from a true and square mount."""
        return np.array([self.stretch - 1, self.yaw_rad, self.roll_rad])

    def moved(self, step: FloatArray) -> "Mount":
        stretch_error, yaw_rad, roll_rad = (self.errors + step).tolist()
        return replace(self, stretch=1 + stretch_error, yaw_rad=yaw_rad, roll_rad=roll_rad)
