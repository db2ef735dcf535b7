"""Fit a run's scene, and read off each object what the board's estimate still lacks."""

from dataclasses import replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Observations, trust_of
from labcal.methods.wide.geometry.elevation import (
    constants_at_heights,
    find_constants,
    find_up_sines,
)
from labcal.methods.wide.observe.bistatic_response import split_ratios
from labcal.methods.wide.observe.rail.objects import (
    Objects,
    added_cells,
    find_objects,
    probes_of,
    read_objects,
)
from labcal.methods.wide.observe.rail.run import FittedRun, ObjectState, RailRun, RunModel
from labcal.methods.wide.observe.rail.scanner import up_sines_by_rows
from labcal.methods.wide.observe.rail.scene import fit_scene, read_ripple
from labcal.methods.wide.observe.rail.turn import with_next_turn


def read_afresh(
    board: BoardModel, run: RailRun, most_objects: int
) -> tuple[FittedRun, Observations, ComplexArray]:
    """Cut the scene into objects, and search for their heights.

    Also returns the constants that the channels off the line turned out to lack.
    """
    response, aperture = RunModel(board, run), run.aperture
    scene = fit_scene(aperture, run.trajectory, response.spectra(), response.channels(), None)
    objects, probes = (
        find_objects(aperture, scene, most_objects),
        probes_of(aperture, scene.scene, board.orders),
    )
    steps = read_objects(objects, scene, probes, board.orders, aperture.on_line)
    ratios, constants, up_sines = 1 + steps.values, np.zeros(1), np.zeros(len(objects))
    mean, weights = (
        np.tensordot(board.orders.from_nodes[0], ratios, (0, 1)),
        trust_of(steps.signal_to_residual),
    )
    if aperture.other_rows:
        up_sines = up_sines_by_rows(aperture, response.shared_logs, scene, objects)
        constants = constants_at_heights(aperture.layout, mean, weights, up_sines)
    elif board.modes.height is not None:
        constants = find_constants(aperture.layout, mean, weights, is_restart=run.number > 0)
        up_sines = find_up_sines(aperture.layout, mean * np.exp(-constants))
    patterns = response.patterns_at(objects, up_sines)
    ratios *= np.exp(-constants - response.beyond_channels(objects, up_sines, patterns))
    seen = ObjectState(objects, up_sines, ratios, probes, steps.signal_to_residual)
    return *_read(board, FittedRun(run, scene, seen), patterns, steps.noise), constants


def read_again(board: BoardModel, run: RailRun, before: ObjectState) -> tuple[FittedRun, Observations]:
    """With each known object's own height, beam and patterns in the scene."""
    response, aperture = RunModel(board, run), run.aperture
    patterns = response.patterns_at(before.objects, before.up_sines)
    expected = np.exp(response.beyond_channels(before.objects, before.up_sines, patterns))
    # What the line's channels share belongs to the scene.
    expected /= expected[..., aperture.on_line].mean(axis=2, keepdims=True)
    beams = before.beams + 1 - (before.beams * expected)[..., aperture.on_line].mean(axis=2, keepdims=True)
    added = added_cells(before.objects, before.probes, beams * expected, board.orders)
    scene = fit_scene(aperture, run.trajectory, response.spectra(), response.channels(), added)
    probes = probes_of(aperture, scene.scene, board.orders)
    steps = read_objects(before.objects, scene, probes, board.orders, aperture.on_line)
    seen = replace(
        before,
        beams=beams + steps.values / expected,
        probes=probes,
        signal_to_residual=steps.signal_to_residual,
    )
    fitted, observations = _read(board, FittedRun(run, scene, seen), patterns, steps.noise)
    ripple = list(observations.ripple)
    for row in aperture.layout.rows_off_line:
        as_row_sees = scene.scene + added @ (row / row.sum()).astype(np.complex64)
        ripple.append(read_ripple(scene, probes_of(aperture, as_row_sees, board.orders), row))
    return fitted, replace(observations, ripple=ripple)


def _read(
    board: BoardModel, fitted: FittedRun, patterns: ComplexArray, noise: FloatArray
) -> tuple[FittedRun, Observations]:
    """So far the `beams` that were seen hold the antennas' terms too, on top of the expected `patterns`."""
    fitted = with_next_turn(board, fitted)
    run, seen = fitted.run, fitted.seen
    aperture, modes, up_sines = run.aperture, board.modes, seen.up_sines
    split = split_ratios(
        seen.beams, noise[:, aperture.on_line].mean(axis=1), aperture.layout.baselines_m, modes
    )
    logs = (patterns + board.orders.from_nodes @ split.logs).swapaxes(0, 1)
    if modes.height is not None and not aperture.other_rows:
        # No reading can tell the object's height from the pattern in this one mode. The height takes it all.
        raised = logs[0, :, modes.height].imag / (aperture.layout.levers_rad @ modes.vectors[:, modes.height])
        up_sines = np.clip(up_sines + raised, -tuning.MAX_UP_SINE, tuning.MAX_UP_SINE)
        logs -= geometry_step(board, seen.objects, (run, seen.up_sines), (run, up_sines))
    by_mode = (noise + split.misfit) / 2 @ modes.vectors**2 * split.dilution
    observations = Observations(
        locations=run.object_locations(seen.objects, up_sines),
        signal_to_residual=seen.signal_to_residual,
        logs=logs,
        floors=np.array([by_mode[:, own].mean(axis=1) + TINY for own in modes.classes]),
        rest=(board.orders.from_nodes @ split.rest).swapaxes(0, 1),
        ripple=[read_ripple(fitted.scene, seen.probes, aperture.on_line)],
    )
    return replace(fitted, seen=replace(seen, up_sines=up_sines, beams=split.beams)), observations


def geometry_step(
    board: BoardModel, objects: Objects, before: tuple[RailRun, FloatArray], after: tuple[RailRun, FloatArray]
) -> ComplexArray:
    """What another mount or other heights explain of the readings, (order, object, mode)."""
    old, new = (run.geometry_rad(board.orders, objects, up_sines) for run, up_sines in (before, after))
    return np.asarray(1j * (board.orders.from_nodes @ (new - old) @ board.modes.vectors).swapaxes(0, 1))
