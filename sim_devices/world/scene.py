"""What the radar looks at: point scatterers, of which extended objects are made too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray
from labcal.errors import InputError


@dataclass(frozen=True, eq=False)
class Scene:
    """Scatterers seen from the middle of the rail. An echo of 1 is the level that `snr_db` refers to."""

    points_m: FloatArray
    echoes: ComplexArray
    velocities_m_per_s: FloatArray

    @classmethod
    def point(
        cls, position_m: ArrayLike, echo: complex = 1, velocity_m_per_s: ArrayLike = (0, 0, 0)
    ) -> "Scene":
        return cls(
            np.array([position_m], float), np.array([echo], complex), np.array([velocity_m_per_s], float)
        )

    @classmethod
    def named(cls, name: str, seed: int = 0) -> "Scene":
        """garden, room, attic, reflector, two_objects or empty. A reference target comes first."""
        if name not in SCENES:
            raise InputError(f"There is no simulated scene {name!r}. Choose from {', '.join(SCENES)}.")
        return SCENES[name](np.random.default_rng([seed, 1]))

    def __add__(self, other: "Scene") -> "Scene":
        return Scene(
            np.concatenate([self.points_m, other.points_m]),
            np.concatenate([self.echoes, other.echoes]),
            np.concatenate([self.velocities_m_per_s, other.velocities_m_per_s]),
        )


def _rough(rng: np.random.Generator, points_m: FloatArray, total_power: float) -> Scene:
    """Echoes of random phase that fall with the square of range."""
    echoes = (rng.normal(size=(len(points_m), 2)) @ (1, 1j)) / np.sum(points_m**2, axis=1)
    return Scene(points_m, echoes * np.sqrt(total_power) / np.linalg.norm(echoes), np.zeros_like(points_m))


def clutter(rng: np.random.Generator, range_m: tuple[float, float], count: int, total_power: float) -> Scene:
    """Unrelated objects within 35 degrees of boresight, near the radar's height."""
    azimuth_rad, elevation_rad = np.radians(rng.uniform(-35, 35, count)), np.radians(rng.normal(0, 3, count))
    level = np.cos(elevation_rad)
    directions = np.c_[level * np.sin(azimuth_rad), np.sin(elevation_rad), level * np.cos(azimuth_rad)]
    return _rough(rng, rng.uniform(*range_m, (count, 1)) * directions, total_power)


def surface(rng: np.random.Generator, ends_m: ArrayLike, count: int, total_power: float) -> Scene:
    """A rough extended object, such as a wall or fence, between two points."""
    start_m, end_m = np.asarray(ends_m, float)
    points_m = (
        start_m + rng.random((count, 1)) * (end_m - start_m) + rng.normal(0, (0.02, 0.2, 0.02), (count, 3))
    )
    return _rough(rng, points_m, total_power)


def rod(start_m: ArrayLike, end_m: ArrayLike, count: int = 5) -> Scene:
    """A row of equal points, for imaging."""
    points_m = np.linspace(np.asarray(start_m, float), np.asarray(end_m, float), count)
    return Scene(points_m, np.full(count, 0.5 + 0j), np.zeros_like(points_m))


SCENES: dict[str, Callable[[np.random.Generator], Scene]] = {
    "garden": lambda rng: surface(rng, [(-4, 0, 7.5), (4, 0, 8.5)], 25, 0.5) + clutter(rng, (7, 12), 25, 0.5),
    "room": lambda rng: clutter(rng, (2.5, 5), 50, 1),
    "attic": lambda rng: Scene.point((-0.15, 0, 1)) + clutter(rng, (2.7, 4.5), 10, 0.5),
    "reflector": lambda rng: Scene.point((0, 0, 6.8)) + clutter(rng, (9, 13), 15, 0.5),
    "two_objects": lambda rng: (
        rod((-0.09, -0.05, 0.6), (-0.09, 0.05, 0.6)) + rod((0.03, 0, 0.6), (0.11, 0, 0.6))
    ),
    "empty": lambda rng: Scene.point((0, 0, 5), echo=0),
}
