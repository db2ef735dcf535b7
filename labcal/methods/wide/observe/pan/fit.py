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
from labcal.methods.wide.observe.pan.furniture import without_furniture
from labcal.methods.wide.observe.pan.reading import Looks, read_looks
from labcal.methods.wide.observe.pan.recording import Gated
from labcal.methods.wide.observe.pan.track import Track
from labcal.model.channels import chips_of

_CELL_GROWTH = 1.15


@dataclass(frozen=True, eq=False)
class PanFit:
    """Directions count from a turntable's `stated` sines, or the `old` board's, or else the first look."""

    gated: Gated
    board: BoardModel
    beam: Beam
    track: Track
    old: BoardModel | None = None
    stated: FloatArray | None = None

    def read(self) -> Looks:
        return read_looks(self.board, self.beam, self.gated, self.track)

    def only(self, kept: BoolArray) -> "PanFit":
        stated = None if self.stated is None else self.stated[kept]
        return replace(self, gated=self.gated.only(kept), track=self.track.only(kept), stated=stated)


def aligned(fit: PanFit) -> PanFit:
    """One step in all but the patterns."""
    looks, levers_rad = fit.read(), _levers_rad(fit.board.layout)
    track = fit.track.moved(_turns(fit.board, looks))
    # A tilt of the channels' constants turns every direction alike, so something else must fix it.
    if fit.stated is not None:
        turn = np.average(fit.stated - track.sines, axis=0, weights=looks.level)
    else:
        turn = _turn_from(fit.old, fit, looks) if fit.old else -track.sines[0]
    return replace(
        fit,
        board=fit.board.times(-1j * levers_rad @ turn),
        beam=next_beam(fit.beam, looks.slopes, looks.rest[..., :2], looks.noise),
        track=track.moved(turn),
    )


def fit_pan(fit: PanFit, on_round: Callable[[int], None]) -> tuple[PanFit, Posterior]:
    """Furniture can be told from the reflector only once the patterns are roughly known."""
    cells = _cells(fit.track)
    fit, seen = _observed(fit, cells)
    posterior = update(fit.board, seen, Variances.first(fit.board.modes, seen.floors))
    for number in range(tuning.PAN_ROUNDS):
        on_round(number)
        gated = without_furniture(posterior.board, fit.beam, fit.gated, fit.track)
        fit, seen = _observed(replace(fit, board=posterior.board, gated=gated), cells)
        variances = posterior.variances if number else posterior.variances.for_new_observations(seen.floors)
        posterior = update(fit.board, seen, variances, posterior.own)
    return replace(fit, board=posterior.board), posterior


def _levers_rad(layout: ChannelLayout) -> FloatArray:
    """Each channel's phase per unit of both sines, (channel, 2)."""
    levers_rad = -2 * layout.chirp.wavenumber_rad_per_m * layout.midpoints_m[:, :2]
    return np.asarray(levers_rad * (1, bool(layout.rows_off_line)))


def _turns(board: BoardModel, looks: Looks) -> FloatArray:
    """The change of direction that explains most of each look's phases, (look, 2)."""
    by_mode_rad = board.modes.vectors.T @ _levers_rad(board.layout)
    return np.asarray(looks.steps[:, 0].imag @ np.linalg.pinv(by_mode_rad).T)


def _steps_after(turns: FloatArray, board: BoardModel, looks: Looks) -> ComplexArray:
    """What the patterns lack once the directions have changed by `turns`."""
    by_order = board.orders.from_nodes @ board.orders.frequency_ratios
    by_mode_rad = turns @ _levers_rad(board.layout).T @ board.modes.vectors
    return np.asarray(looks.steps - 1j * by_order[:, None] * by_mode_rad[:, None])


def _turn_from(old: BoardModel, fit: PanFit, looks: Looks) -> FloatArray:
    """A restart moves whole chips. So a tilt within the chips, against the old board, is a turn."""
    board, some = fit.board, np.argsort(-looks.level)[: tuning.MAX_OBJECTS]
    places = fit.track.only(some).locations
    changes = board.patterns.at(places, 1) - old.patterns.at(places, 1)
    changes += _steps_after(_turns(board, looks), board, looks)[some, :1]
    by_mode = np.average(changes[:, 0], axis=0, weights=looks.level[some])
    change_rad = ((board.along_chirp - old.along_chirp)[:, 0] + board.modes.shapes @ by_mode).imag
    design = np.c_[_levers_rad(board.layout), chips_of(board.layout.live)]
    return np.asarray(np.linalg.lstsq(design, change_rad, rcond=None)[0][:2])


def _observed(fit: PanFit, cells: IntArray) -> tuple[PanFit, Observations]:
    """No reading can tell a direction from the pattern in the two modes that it moves.

    So the direction takes it all, unless a turntable says what that is.
    """
    fit = aligned(fit)
    looks = fit.read()
    turns = _turns(fit.board, looks) if fit.stated is None else fit.stated - fit.track.sines
    looks = replace(looks, steps=_steps_after(turns, fit.board, looks))
    seen = _pooled(fit.board, fit.track.moved(turns), looks, cells)
    return fit, seen if fit.stated is None else replace(seen, rows=None)


def _cells(track: Track) -> IntArray:
    """Each look's cell of directions. The cells grow until the estimator can take them all."""
    size = tuning.PAN_CELL_SINE
    while True:
        keys = np.c_[np.rint(track.sines / size), track.runs]
        if (cells := np.unique(keys, axis=0, return_inverse=True)[1].ravel()).max() < tuning.MAX_OBJECTS:
            return cells
        size *= _CELL_GROWTH


def _pooled(board: BoardModel, track: Track, looks: Looks, cells: IntArray) -> Observations:
    """One observation for each cell. Its looks see the same furniture, so they are no clearer together."""
    layout, trust = board.layout, 1 / (looks.noise + tuning.OWN_SCATTER_RAD**2)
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
