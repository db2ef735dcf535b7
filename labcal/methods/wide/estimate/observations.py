"""Where the two halves meet: all that a front end tells the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, IntArray
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.ripple import RippleStep


@dataclass(frozen=True, eq=False)
class Locations:
    """Directions in the board's axes, each with its nearness and the run that saw it."""

    sines: FloatArray
    up_sines: FloatArray
    nearness_per_m: FloatArray
    runs: IntArray

    @classmethod
    def of(
        cls,
        sines: FloatArray,
        up_sines: FloatArray | float = 0.0,
        nearness_per_m: FloatArray | float = 0.0,
        run: int = 0,
    ) -> "Locations":
        return cls(*(np.ravel(each) for each in np.broadcast_arrays(sines, up_sines, nearness_per_m, run)))

    @classmethod
    def joined(cls, several: list["Locations"]) -> "Locations":
        return cls(
            *(np.concatenate(each) for each in zip(*(vars(one).values() for one in several), strict=True))
        )

    def __len__(self) -> int:
        return len(self.sines)


@dataclass(frozen=True, eq=False)
class Observations:
    """Readings of the patterns' logarithms, each from one direction.

    `logs` is (order, observation, mode), with a noise variance near `floors`, (class of modes, observation).
    `rest` is what no antenna explains, (order, observation, channel). `ripple` holds the finer orders.
    Where they lie along a path, neighbours vouch for each other too easily. `rows` then numbers the
    stretches of it, each of which is left out as a whole to test the error bars.
    """

    locations: Locations
    logs: ComplexArray
    floors: FloatArray
    rest: ComplexArray
    signal_to_residual: FloatArray
    ripple: Sequence[RippleStep]
    rows: IntArray | None = None

    @classmethod
    def joined(cls, several: Sequence["Observations"]) -> "Observations":
        return cls(
            Locations.joined([one.locations for one in several]),
            np.concatenate([one.logs for one in several], axis=1),
            np.concatenate([one.floors for one in several], axis=1),
            np.concatenate([one.rest for one in several], axis=1),
            np.concatenate([one.signal_to_residual for one in several]),
            [step for one in several for step in one.ripple],
        )

    @property
    def weights(self) -> FloatArray:
        """In a mean over all of them."""
        trust = trust_of(self.signal_to_residual)
        return np.asarray(trust / trust.sum())


def trust_of(signal_to_residual: FloatArray) -> FloatArray:
    """Beyond some ratio, all count alike."""
    return np.asarray(signal_to_residual / (signal_to_residual + tuning.CLEAR_ENOUGH))
