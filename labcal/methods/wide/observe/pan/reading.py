"""Read off each look what the board's estimate still lacks."""

from dataclasses import dataclass, fields, replace

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, phasor, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.observe.pan.beam import Beam, over
from labcal.methods.wide.observe.pan.recording import Gated
from labcal.methods.wide.observe.pan.track import ReflectorTrack, shared_factors
from labcal.model.channels import antennas_of
from labcal.model.detail import nearness_per_m

# What all channels share along the chirp has this many orders. The rest is other objects, at other ranges.
_COMMON_ORDERS = 8
_LOW, _NUDGE_SINE = slice(tuning.PATTERN_ORDERS), 0.01
# An antenna's term beyond this size cannot be read linearly.
_MAX_TERM = 0.7
# With fewer channels than this beyond the antennas' terms, the rest cannot tell a look's noise.
_LEAST_SPARE = 3


@dataclass(frozen=True, eq=False)
class Looks:
    """Each table begins with the look. `steps` are the logs that the patterns lack, (order, mode).

    `rest` is what no antenna explains, (channel, order), and `slopes` what the beam's terms do to it.
    `noise` is its variance, and `floors` that of each mode. `level` is the echo's power.
    `normal` and `pulls` are the normal equations of all orders, weighted.
    """

    steps: ComplexArray
    rest: ComplexArray
    slopes: ComplexArray
    noise: FloatArray
    floors: FloatArray
    level: FloatArray
    normal: FloatArray
    pulls: ComplexArray

    @classmethod
    def joined(cls, several: list["Looks"]) -> "Looks":
        return cls(*(np.concatenate([getattr(one, each.name) for one in several]) for each in fields(cls)))

    def only(self, kept: BoolArray) -> "Looks":
        return Looks(*(getattr(self, each.name)[kept] for each in fields(self)))


class EchoModel:
    """The reflector's echo in some looks: chirps = expected(f) echo(f) h(f) (1 + orders(f) . ratios).

    `left` is what the ratios are to explain, over `expected`.
    """

    def __init__(self, board: BoardModel, beam: Beam, gated: Gated, track: ReflectorTrack) -> None:
        self._board, self._shapes, on_line = board, beam.shapes(track.directions), board.layout.on_line
        self._curves = curves = board.orders.at(gated.along, tuning.BAND_ORDERS).astype(np.float32)
        logs = _patterns_up_close(board, beam, track).astype(np.complex64) @ curves[:, _LOW].T
        self.expected = gated.flawless(track.directions, track.range_m, track.offsets_m) * phasor(logs.imag)
        self.expected *= np.exp(logs.real) * shared_factors(board, gated)
        flat, in_orders = gated.chirps / self.expected, self._shapes @ beam.terms
        self._scale = np.sqrt(power(in_orders[:, on_line, :1]).mean(axis=1, keepdims=True))
        in_orders = (in_orders / self._scale).astype(np.complex64)
        self._mean_beams, beams = in_orders[..., :1], in_orders @ curves[:, :2].T

        common = gated.window[:, None] * curves[:, :_COMMON_ORDERS]
        echo = np.sum((beams.conj() * flat)[:, on_line], axis=1) / power(beams[:, on_line]).sum(axis=1)
        self._echo = (echo @ common @ np.linalg.pinv(common)).astype(np.complex64)[:, None]
        self.left = flat - self._echo * beams
        self._normal = curves.T * (power(self._echo).astype(float) + TINY) @ curves
        self.levels = self._normal[:, 0, 0]
        to_ratios = curves[:, _LOW] @ np.linalg.inv(self._normal[:, _LOW, _LOW]) * self._echo.conj().mT
        self._design = self._mean_beams * np.c_[board.modes.shapes, np.ones(len(on_line))]
        self._inverse = np.linalg.inv(self._design.conj().mT @ self._design)
        self._to_ratios, self._to_terms, self._design = (
            each.astype(np.complex64)
            for each in (to_ratios, self._inverse @ self._design.conj().mT, self._design)
        )

    def beyond_antennas(self, left: ComplexArray) -> ComplexArray:
        """Less what the antennas' patterns could explain of it."""
        return left - self._along_chirp(self._design @ (self._to_terms @ (left @ self._to_ratios)))

    def _along_chirp(self, ratios: ComplexArray) -> ComplexArray:
        return np.asarray(ratios @ (self._echo * self._curves[:, _LOW].T))

    def read(self) -> Looks:
        ratios, levels = self.left @ self._to_ratios, self.levels
        both = np.concatenate([ratios, self._shapes / self._scale], axis=2)
        terms = self._to_terms @ both.astype(np.complex64)
        beyond = both - self._design @ terms
        if (n_spare := self._design.shape[1] - self._design.shape[2]) >= _LEAST_SPARE:
            noise = power(beyond[..., 0]).sum(axis=1) / n_spare
        else:
            noise = power(self.left - self._along_chirp(ratios)).mean(axis=(1, 2)) / levels
        steps = terms[:, :-1, _LOW].mT
        largest = np.abs(steps[:, 0] @ self._board.modes.shapes.T).max(axis=1)
        over_beam = over(self._mean_beams)
        beyond = (beyond * over_beam).astype(np.complex64)
        # Each look's patterns scatter about their fit, however clear it is.
        weights = (1 / (levels * (noise + tuning.OWN_SCATTER_RAD**2)))[:, None, None]
        dilution = np.einsum("lmm->lm", self._inverse).real[:, :-1]
        return Looks(
            steps=steps / np.maximum(largest / _MAX_TERM, 1)[:, None, None],
            rest=beyond[..., _LOW],
            slopes=beyond[..., tuning.PATTERN_ORDERS :],
            noise=noise + TINY,
            floors=tuning.CLEAREST_MODE_SHARE * noise[:, None] * dilution + TINY,
            level=levels,
            normal=weights * self._normal,
            pulls=(weights * over_beam * (self.left * self._echo.conj() @ self._curves)).astype(np.complex64),
        )


def _patterns_up_close(board: BoardModel, beam: Beam, track: ReflectorTrack) -> ComplexArray:
    """(look, channel, order). The patterns are for a far point: each antenna sees a near corner its own way.

    From the place p, the direction s is off by -(p - (p . s) s) / range. The rays' entry adds to that for
    the TX, and their exit takes as much away for the RX.
    """
    layout, directions, nearness = board.layout, track.directions, nearness_per_m(track.range_m)
    here = replace(track.locations, nearness_per_m=np.full(len(directions), nearness))
    beside, above = (
        replace(here, sines=here.sines + _NUDGE_SINE),
        replace(here, up_sines=here.up_sines + _NUDGE_SINE),
    )
    antennas, places_m = antennas_of(layout.live), np.r_[layout.array.tx_m, layout.array.rx_m]
    by_antenna = np.linalg.pinv(antennas) @ board.modes.shapes
    logs, *nudged = np.split(by_antenna @ board.patterns.at(Locations.joined([here, beside, above])).mT, 3)
    parallax = nearness * ((directions @ places_m.T)[..., None] * directions[:, None] - places_m)
    entries, tx_less_rx = beam.entry_shifts(directions), antennas * np.repeat((1, -1), layout.live.shape)
    whole = antennas @ logs
    for axis, slopes in enumerate((np.array(nudged) - logs) / _NUDGE_SINE):
        whole += antennas @ (slopes * parallax[..., [axis]]) + tx_less_rx @ slopes * entries[..., [axis]]
    return np.asarray(whole)
