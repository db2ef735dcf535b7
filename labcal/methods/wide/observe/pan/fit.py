"""The loop of a pan's fit: directions, the reflector's beam and the board in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.hyperparameters import Variances
from labcal.methods.wide.estimate.observations import Locations, Observations
from labcal.methods.wide.estimate.posterior import Posterior, update
from labcal.methods.wide.estimate.ripple import RippleStep
from labcal.methods.wide.geometry.layout import ChannelLayout
from labcal.methods.wide.observe.pan.beam import Beam, next_beam
from labcal.methods.wide.observe.pan.furniture import FurnitureFinder
from labcal.methods.wide.observe.pan.reading import EchoModel, Looks
from labcal.methods.wide.observe.pan.recording import Gated
from labcal.methods.wide.observe.pan.track import ReflectorTrack
from labcal.model.channels import chips_of

_CELL_GROWTH = 1.15


@dataclass(frozen=True, eq=False)
class PanFit:
    """Directions count from a turntable's `stated` sines, or the `old` board's, or else the first look."""

    gated: Gated
    board: BoardModel
    beam: Beam
    track: ReflectorTrack
    old: BoardModel | None = None
    stated: FloatArray | None = None

    def read(self, takes_furniture_out: bool = False) -> Looks:
        """What is taken out stays out of `gated`."""
        gated, parts = self.gated, []
        finder = FurnitureFinder(self.board, gated, self.track.range_m) if takes_furniture_out else None
        for block in gated.blocks():
            model = EchoModel(self.board, self.beam, gated.only(block), self.track.only(block))
            if finder:
                furniture = finder.echoes_in(model)
                model.left -= furniture
                gated.chirps[block] -= furniture * model.expected
            parts.append(model.read())
        return Looks.joined(parts)

    def only(self, kept: BoolArray) -> "PanFit":
        stated = None if self.stated is None else self.stated[kept]
        return replace(self, gated=self.gated.only(kept), track=self.track.only(kept), stated=stated)


def aligned(fit: PanFit, looks: Looks) -> tuple[PanFit, Looks]:
    """With the directions that the looks show, and what they then leave to the patterns."""
    turns = _turns(fit.board, looks)
    track, looks = fit.track.moved(turns), _turned(looks, turns, fit.board)
    # A tilt of the channels' constants turns every direction alike, so something else must fix it.
    if fit.stated is not None:
        turn = np.average(fit.stated - track.sines, axis=0, weights=looks.level)
    else:
        turn = _turn_from(fit.old, fit, looks) if fit.old else -track.sines[0]
    board = fit.board.times(-1j * _levers_rad(fit.board.layout) @ turn)
    return replace(fit, board=board, track=track.moved(turn)), looks


def with_next_beam(fit: PanFit, looks: Looks) -> PanFit:
    return replace(fit, beam=next_beam(fit.beam, looks.slopes, looks.rest[..., :2], looks.noise))


def fit_pan(fit: PanFit, on_round: Callable[[int], None]) -> tuple[PanFit, Posterior]:
    """No reading can tell a direction from the pattern in the two modes that it moves.

    So the direction takes it all, unless a turntable says what that is. Furniture can be told from the
    reflector only once the patterns are roughly known.
    """
    posterior: Posterior | None = None
    for number, coarseness in enumerate(tuning.PAN_ROUNDS):
        on_round(number)
        fit, looks = aligned(fit, fit.read(takes_furniture_out=bool(posterior)))
        turns = 0 * fit.track.sines if fit.stated is None else fit.stated - fit.track.sines
        seen = _pooled(fit.board, fit.track.moved(turns), _turned(looks, turns, fit.board), coarseness)
        if fit.stated is not None:
            seen = replace(seen, rows=None)
        variances = posterior.variances if posterior else Variances.first(fit.board.modes, seen.floors)
        own = posterior.own if posterior else 0.0
        posterior = update(fit.board, seen, variances.for_new_observations(seen.floors), own)
        fit = with_next_beam(replace(fit, board=posterior.board), looks)
    assert posterior
    return fit, posterior


def _levers_rad(layout: ChannelLayout) -> FloatArray:
    """Each channel's phase per unit of both sines, (channel, 2)."""
    levers_rad = -2 * layout.chirp.wavenumber_rad_per_m * layout.midpoints_m[:, :2]
    return np.asarray(levers_rad * (1, bool(layout.rows_off_line)))


def _turns(board: BoardModel, looks: Looks) -> FloatArray:
    """The change of direction that explains most of each look's phases, (look, 2)."""
    by_mode_rad = board.modes.vectors.T @ _levers_rad(board.layout)
    return np.asarray(looks.steps[:, 0].imag @ np.linalg.pinv(by_mode_rad).T)


def _turned(looks: Looks, turns: FloatArray, board: BoardModel) -> Looks:
    """As they read once their directions have changed by `turns`."""
    by_order = board.orders.from_nodes @ board.orders.frequency_ratios
    by_mode_rad = turns @ _levers_rad(board.layout).T @ board.modes.vectors
    return replace(looks, steps=looks.steps - 1j * by_order[:, None] * by_mode_rad[:, None])


def _turn_from(old: BoardModel, fit: PanFit, looks: Looks) -> FloatArray:
    """A restart moves whole chips. So a tilt within the chips, against the old board, is a turn."""
    board, some = fit.board, np.argsort(-looks.level)[: tuning.MAX_OBJECTS]
    places = fit.track.only(some).locations
    changes = board.patterns.at(places, 1) - old.patterns.at(places, 1) + looks.steps[some, :1]
    by_mode = np.average(changes[:, 0], axis=0, weights=looks.level[some])
    change_rad = ((board.along_chirp - old.along_chirp)[:, 0] + board.modes.shapes @ by_mode).imag
    design = np.c_[_levers_rad(board.layout), chips_of(board.layout.live)]
    return np.asarray(np.linalg.lstsq(design, change_rad, rcond=None)[0][:2])


def _cells(track: ReflectorTrack, coarseness: float) -> IntArray:
    """Each look's cell of directions. The cells grow until the estimator can take them all."""
    size = coarseness * np.array(tuning.PAN_CELL_SINES)
    while True:
        keys = np.c_[np.rint(track.sines / size), track.runs]
        if (cells := np.unique(keys, axis=0, return_inverse=True)[1].ravel()).max() < tuning.MAX_OBJECTS:
            return cells
        size *= _CELL_GROWTH


def _pooled(board: BoardModel, track: ReflectorTrack, looks: Looks, coarseness: float) -> Observations:
    """One observation for each cell. Its looks see the same furniture, so they are no clearer together."""
    layout, cells = board.layout, _cells(track, coarseness)
    trust = 1 / (looks.noise + tuning.OWN_SCATTER_RAD**2)
    shares = sparse.csr_array((trust / np.bincount(cells, trust)[cells], (cells, np.arange(len(cells)))))

    def mean(table: ComplexArray) -> ComplexArray:
        return np.asarray(shares @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])

    firsts = np.unique(cells, return_index=True)[1]
    locations = replace(Locations.of(*mean(track.sines).T), runs=track.runs[firsts])
    normal, pulls, floors = (
        mean(looks.normal).sum(axis=0),
        mean(looks.pulls).sum(axis=0).T,
        mean(looks.floors),
    )
    return Observations(
        locations=locations,
        logs=(board.patterns.at(locations) + mean(looks.steps)).swapaxes(0, 1),
        floors=np.array([floors[:, own].mean(axis=1) for own in board.modes.classes]),
        rest=mean(looks.rest).transpose(2, 0, 1),
        signal_to_residual=1 / mean(looks.noise),
        ripple=[
            RippleStep.of_all_orders(row, normal, pulls[:, row])
            for row in (layout.on_line, *layout.rows_off_line)
        ],
        rows=track.rows[firsts],
    )
