"""What every method takes: one chirp per channel at each rail position."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.forward import ALONG_RAIL
from labcal.model.geometry import AntennaArray

MAX_STOPS = 4000


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """Captures in time order. `samples` is (stop, tx, rx, sample), with loops and frames averaged.

    Only differences between positions matter. `names` label the stops in messages, and
    `times_s` scale the drift; without them the stops are numbered and taken as evenly timed.
    On the move, `tx_lead_m` is how far past each position the carriage is when each TX sends.
    It marks the sweep as a scan, whose positions lie on no grid.
    """

    chirp: Chirp
    array: AntennaArray
    positions_m: FloatArray
    samples: ComplexArray
    names: tuple[str, ...] = ()
    times_s: FloatArray | None = None
    tx_lead_m: FloatArray | None = None

    def __post_init__(self) -> None:
        expected = (len(self.positions_m), *self.array.shape, self.chirp.n_samples)
        if self.samples.shape != expected or not 1 <= expected[0] <= MAX_STOPS:
            raise InputError(
                f"The samples have shape {self.samples.shape}, but the positions, array "
                f"{self.array.name!r} and chirp call for (stop, tx, rx, sample) = {expected}, "
                f"with 1 to {MAX_STOPS} stops. Check the board and the configuration."
            )
        if not np.isfinite(self.positions_m).all() or not np.isfinite(self.samples.sum()):
            raise InputError("The sweep holds NaN or infinite values. Remove those stops.")

    def __repr__(self) -> str:
        span_mm = np.ptp(self.positions_m) * 1e3
        return f"Sweep({self.array.name}, over {span_mm:.1f} mm, samples {self.samples.shape})"

    @property
    def offsets_m(self) -> FloatArray:
        """Positions from the middle of the sweep, which is the global origin."""
        return np.asarray(self.positions_m - (self.positions_m.min() + self.positions_m.max()) / 2)

    @property
    def pitch_m(self) -> float:
        """The array's pitch; for one that stands across the rail, the quarter wave that a pitch would be."""
        return self.array.pitch_m if self.array.lies_along_rail else self.chirp.wavelength_m / 4

    @property
    def is_scan(self) -> bool:
        return self.tx_lead_m is not None

    def tx_m(self, direction: int = 1) -> FloatArray:
        """The transmitters as the echoes see them.

        Moving one by twice the lead moves its pairs by the lead.
        """
        lead_m = np.zeros(len(self.array.tx_m)) if self.tx_lead_m is None else direction * self.tx_lead_m
        return np.asarray(self.array.tx_m + np.outer(2 * lead_m, ALONG_RAIL))

    def stop_name(self, stop: int) -> str:
        return self.names[stop] if self.names else f"stop {stop}"
