"""The fit itself: scenes and board in turn, in three stages, until the board stands still."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import ComplexArray, power
from labcal.methods.scene_start import SCENE_CAUSES
from labcal.methods.wide import tuning
from labcal.methods.wide.ghosts import find_ghosts
from labcal.methods.wide.patterns import Patterns
from labcal.methods.wide.reading import Look, look_afresh, look_again
from labcal.methods.wide.start import Start, separable_logs
from labcal.methods.wide.state import Board, Run
from labcal.methods.wide.terms import Modes, Orders
from labcal.methods.wide.track import Track, next_track
from labcal.methods.wide.update import Knowledge, take_step
from labcal.model.curves import chips_of
from labcal.model.separable import chip_phases
from labcal.results.quality import UnusableSweep


@dataclass(frozen=True, eq=False)
class WideFit:
    """Before the first round there are no `looks` and no `knowledge`."""

    board: Board
    runs: list[Run]
    looks: Sequence[Look] = ()
    knowledge: Knowledge | None = None
    has_converged: bool = False


def fit_board(starts: Sequence[Start], on_round: Callable[[int, int], None]) -> WideFit:
    done = iter(range(tuning.MAX_ROUNDS + 1))

    def tick() -> None:
        on_round(next(done), tuning.MAX_ROUNDS)

    fit = _come_near(_first_guess(starts), tick)
    fit = _refine(_find_all_objects(fit, starts, tick), tick)
    on_round(tuning.MAX_ROUNDS, tuning.MAX_ROUNDS)
    return fit


def _first_guess(starts: Sequence[Start]) -> WideFit:
    first, live = starts[0], starts[0].view.live
    orders, chips = Orders.of(first.view.chirp), chips_of(live & first.view.sweep.array.on_line)
    delays = 1j * np.outer(separable_logs(np.exp(first.bias_m), live).real, first.view.chirp.beat_rad_per_m)
    along_chirp = np.linalg.lstsq(orders.curves, delays.T, rcond=None)[0].T
    along_chirp[:, 0] += separable_logs(first.gains, live)
    runs = []
    for number, start in enumerate(starts):
        # Between runs the radar may have been restarted, which moves each chip as a whole.
        turns = (start.gains * first.gains.conj())[live][first.view.on_line]
        restart = 1j * chips_of(live) @ chip_phases(turns, chips) * bool(number)
        rough = start.view.strongest(tuning.ROUGH_BINS)
        runs.append(Run(number, rough, start.mount, Track.as_stated(rough), restart))
    modes = Modes.of(first.view)
    return WideFit(Board(orders, modes, along_chirp, Patterns.flat(len(modes.spread))), runs)


def _come_near(fit: WideFit, tick: Callable[[], None]) -> WideFit:
    """The strongest bins do for that. Their objects are found anew as the scene sharpens."""
    for _ in range(tuning.ROUGH_ROUNDS):
        tick()
        fit = _round(
            fit, [look_afresh(fit.board, run, _most_objects(fit)) for run in fit.runs], is_afresh=True
        )
    return fit


def _find_all_objects(fit: WideFit, starts: Sequence[Start], tick: Callable[[], None]) -> WideFit:
    tick()
    fit = replace(
        fit, runs=[replace(run, view=start.view) for run, start in zip(fit.runs, starts, strict=True)]
    )
    return _round(fit, [look_afresh(fit.board, run, _most_objects(fit)) for run in fit.runs], is_afresh=True)


def _refine(fit: WideFit, tick: Callable[[], None]) -> WideFit:
    for number in range(tuning.MAX_ROUNDS - tuning.ROUGH_ROUNDS - 1):
        tick()
        seeks_ghosts = number < tuning.GHOST_ROUNDS and any(map(_is_sparse, fit.runs))
        before = _with_more_ghosts(fit) if seeks_ghosts else fit
        fit = _round(before, [look_again(before.board, run) for run in before.runs], is_afresh=False)
        unrest = _unrest(before, fit)
        if number and not seeks_ghosts and unrest < tuning.SETTLED_SHARE:
            break
    return replace(fit, has_converged=unrest < tuning.CONVERGED_SHARE)


def _round(fit: WideFit, looks: list[Look], is_afresh: bool) -> WideFit:
    board, runs, knowledge = take_step(fit.board, fit.runs, looks, fit.knowledge, is_afresh)
    if not np.abs(board.along_chirp[:, 2:]).max() < tuning.RUNAWAY_RAD:
        raise UnusableSweep(f"The fit did not converge. {SCENE_CAUSES}")
    runs = [
        replace(run, track=next_track(run.track, run.view, look.scene.stops, may_leave_out=not is_afresh))
        for run, look in zip(runs, looks, strict=True)
    ]
    return WideFit(board, runs, looks, knowledge)


def _most_objects(fit: WideFit) -> int:
    return min(tuning.MAX_OBJECTS_PER_RUN, tuning.MAX_OBJECTS // len(fit.runs))


def _is_sparse(run: Run) -> bool:
    return bool(run.track.used.sum() <= tuning.MOST_SPARSE_POSITIONS)


def _with_more_ghosts(fit: WideFit) -> WideFit:
    runs = [
        replace(run, ghosts=run.ghosts + find_ghosts(run.view, run.track, look.scene))
        if _is_sparse(run)
        else run
        for run, look in zip(fit.runs, fit.looks, strict=True)
    ]
    return replace(fit, runs=runs)


def _unrest(before: WideFit, after: WideFit) -> float:
    """How far the round moved the patterns at a typical object, in their error bars."""
    known = after.knowledge
    assert known
    if sum(run.track.used.sum() for run in before.runs) > sum(run.track.used.sum() for run in after.runs):
        return np.inf
    moved = power(_at_objects(after.board, known) - _at_objects(before.board, known)).sum(axis=1)
    shares = moved / (known.doubts + len(after.board.along_chirp) * tuning.SETTLED_RAD**2)
    return float(np.sqrt(np.quantile(shares, 0.5, weights=known.weights, method="inverted_cdf")))


def _at_objects(board: Board, known: Knowledge) -> ComplexArray:
    """The line's modes but for the tilt, which moves with the mount; (object, mode)."""
    logs = board.patterns.at(known.places, 1)[:, 0] + board.along_chirp[:, 0] @ board.modes.vectors
    return np.asarray(logs[:, board.modes.shaping])
