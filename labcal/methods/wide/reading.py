"""One look at a run: fit its scene, and read off each object what the board's estimate still lacks."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray
from labcal.methods.wide import tuning
from labcal.methods.wide.elevation import (
    constants_at_heights,
    find_constants,
    find_up_sines,
    levers_rad,
    rows_off_line,
)
from labcal.methods.wide.objects import Objects, added_cells, find_objects, probes_of, read_objects, trust_of
from labcal.methods.wide.ripple import RippleStep, read_ripple
from labcal.methods.wide.scanner import up_sines_by_rows
from labcal.methods.wide.scene import SceneFit, fit_scene
from labcal.methods.wide.signature import split_ratios
from labcal.methods.wide.state import Board, Response, Run, Sighting


@dataclass(frozen=True, eq=False)
class Look:
    """`logs` are the objects' readings of the patterns, (order, object, mode), with noise near `floors`.

    `rest` is what no antenna explains, (order, object, channel). `constants` are what the channels off the
    line turned out to lack.
    """

    scene: SceneFit
    sighting: Sighting
    logs: ComplexArray
    floors: FloatArray
    rest: ComplexArray
    ripple: list[RippleStep]
    constants: ComplexArray | float = 0.0


def look_afresh(board: Board, run: Run, most_objects: int) -> Look:
    """Cut the scene into objects, and search for their heights."""
    response, view = Response(board, run), run.view
    scene = fit_scene(view, run.track, response.spectra(), response.channels(), None)
    objects, probes = find_objects(view, scene, most_objects), probes_of(view, scene.scene, board.orders)
    steps = read_objects(objects, scene, probes, board.orders, view.on_line)
    ratios, constants, up_sines = 1 + steps.values, np.zeros(1), np.zeros(len(objects))
    mean, weights = np.tensordot(board.orders.from_nodes[0], ratios, (0, 1)), trust_of(steps.clearness)
    if view.other_rows:
        up_sines = up_sines_by_rows(view, response.shared_logs, scene, objects)
        constants = constants_at_heights(view, mean, weights, up_sines)
    elif board.modes.height is not None:
        constants = find_constants(view, mean, weights, is_restart=run.number > 0)
        up_sines = find_up_sines(view, mean * np.exp(-constants))
    patterns = response.patterns_at(objects, up_sines)
    ratios *= np.exp(-constants - response.beyond_channels(objects, up_sines, patterns))
    seen = Sighting(objects, up_sines, ratios, probes, steps.clearness)
    return replace(_read(board, run, scene, seen, patterns, steps.noise), constants=constants)


def look_again(board: Board, run: Run) -> Look:
    """With each known object's own height, beam and patterns in the scene."""
    assert run.sighting
    response, view, before = Response(board, run), run.view, run.sighting
    patterns = response.patterns_at(before.objects, before.up_sines)
    expected = np.exp(response.beyond_channels(before.objects, before.up_sines, patterns))
    # What the line's channels share belongs to the scene.
    expected /= expected[..., view.on_line].mean(axis=2, keepdims=True)
    beams = before.beams + 1 - (before.beams * expected)[..., view.on_line].mean(axis=2, keepdims=True)
    added = added_cells(before.objects, before.probes, beams * expected, board.orders)
    scene = fit_scene(view, run.track, response.spectra(), response.channels(), added)
    probes = probes_of(view, scene.scene, board.orders)
    steps = read_objects(before.objects, scene, probes, board.orders, view.on_line)
    seen = replace(before, beams=beams + steps.values / expected, probes=probes, clearness=steps.clearness)
    look = _read(board, run, scene, seen, patterns, steps.noise)
    for row in rows_off_line(view):
        as_row_sees = scene.scene + added @ (row / row.sum()).astype(np.complex64)
        look.ripple.append(read_ripple(scene, probes_of(view, as_row_sees, board.orders), row))
    return look


def _read(
    board: Board, run: Run, scene: SceneFit, seen: Sighting, patterns: ComplexArray, noise: FloatArray
) -> Look:
    """So far the `beams` that were seen hold the antennas' terms too, on top of the expected `patterns`."""
    view, modes, up_sines = run.view, board.modes, seen.up_sines
    signatures = split_ratios(seen.beams, noise[:, view.on_line].mean(axis=1), view.baselines_m, modes)
    logs = (patterns + board.orders.from_nodes @ signatures.logs).swapaxes(0, 1)
    if modes.height is not None and not view.other_rows:
        # No reading can tell the object's height from the pattern in this one mode. The height takes it all.
        raised = logs[0, :, modes.height].imag / (levers_rad(view) @ modes.vectors[:, modes.height])
        up_sines = np.clip(up_sines + raised, -tuning.MAX_UP_SINE, tuning.MAX_UP_SINE)
        logs -= geometry_step(board, seen.objects, (run, seen.up_sines), (run, up_sines))
    by_mode = (noise + signatures.misfit) / 2 @ modes.vectors**2 * signatures.dilution
    return Look(
        scene=scene,
        sighting=replace(seen, up_sines=up_sines, beams=signatures.beams),
        logs=logs,
        floors=np.array([by_mode[:, own].mean(axis=1) + TINY for own in modes.classes]),
        rest=(board.orders.from_nodes @ signatures.rest).swapaxes(0, 1),
        ripple=[read_ripple(scene, seen.probes, view.on_line)],
    )


def geometry_step(
    board: Board, objects: Objects, before: tuple[Run, FloatArray], after: tuple[Run, FloatArray]
) -> ComplexArray:
    """What another mount or other heights explain of the readings, (order, object, mode)."""
    old, new = (run.geometry_rad(board.orders, objects, up_sines) for run, up_sines in (before, after))
    return np.asarray(1j * (board.orders.from_nodes @ (new - old) @ board.modes.vectors).swapaxes(0, 1))
