"""Which elevation is level. An upright wall or post sends its echo back along the horizontal."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, FloatArray, phasor, place_of_maximum, power
from labcal.dsp.tilt import fit_tilt
from labcal.methods.wide import tuning
from labcal.methods.wide.board import Tables
from labcal.methods.wide.elevation import find_up_sines, levers_rad
from labcal.methods.wide.fit import WideFit
from labcal.methods.wide.reading import Look
from labcal.methods.wide.state import Run
from labcal.methods.wide.view import View
from labcal.model.detail import nearness_per_m
from labcal.results.estimate import Estimate

# A wavefront's curvature, as a share of a point's at that range. A wall's is zero.
_TRIAL_CURVATURES, _FLAT_CURVATURE = np.linspace(-1, 2, 31), 0.3
# A point's wavefront must bend by this much over the aperture, to be told from a flat one.
_LEAST_BEND_RAD = 0.3
_APERTURE_POINTS, _CANDIDATES, _LEAST_AGREEMENT = 41, 8, 0.8


@dataclass(frozen=True, slots=True)
class Horizon:
    """`up_sine` is the level's, as the fit counts it. `range_m` is that of the echo that showed it."""

    up_sine: float
    range_m: float


def horizon_of_wall(fit: WideFit) -> Horizon | None:
    """By the strongest echo with a flat wavefront that lies near the objects' mean height."""
    for run, look in zip(fit.runs, fit.looks, strict=True):
        objects, up_sines = look.sighting.objects, look.sighting.up_sines
        is_near_level = (np.abs(up_sines) < tuning.WALL_UP_SINE) & (
            look.sighting.clearness > tuning.CLEAR_ENOUGH
        )
        strength = objects.sums(power(look.scene.scene)) * objects.ranges_m**2
        for index in np.argsort(-strength)[:_CANDIDATES]:
            if is_near_level[index] and _is_flat(run, look, index):
                return Horizon(float(up_sines[index]), float(objects.ranges_m[index]))
    return None


def _is_flat(run: Run, look: Look, index: int) -> bool:
    view, objects = run.view, look.sighting.objects
    wavenumber, sine = view.chirp.wavenumber_rad_per_m, objects.cell_sines[index]
    half_m = (np.ptp(view.offsets_m) + np.ptp(view.places_m[view.on_line, 0]) / 2) / 2
    across_m = np.linspace(-half_m, half_m, _APERTURE_POINTS)
    of_point_rad = wavenumber * across_m**2 * (1 - sine**2) / objects.ranges_m[index]
    if of_point_rad.max() < _LEAST_BEND_RAD:
        return False
    rows, columns = np.unravel_index(objects.cells[objects.owners == index], look.scene.scene.shape)
    cells = look.scene.scene[rows, columns]
    cells = cells * (columns == columns[power(cells).argmax()])
    field = phasor(-2 * wavenumber * np.outer(across_m, view.sines[rows] - sine)) @ cells
    beams = np.fft.fft(field * phasor(-np.outer(_TRIAL_CURVATURES, of_point_rad)), 32 * _APERTURE_POINTS)
    agreement = power(beams).max(axis=1) / (_APERTURE_POINTS * power(field).sum() + TINY)
    is_one_wave = agreement.max() > _LEAST_AGREEMENT
    return bool(is_one_wave and abs(place_of_maximum(agreement, _TRIAL_CURVATURES)) < _FLAT_CURVATURE)


def horizon_of_post(tables: Tables, view: View, post: Estimate) -> Horizon | None:
    """`tables` are those of the fit's own horizon. None if the post says nothing of the other rows."""
    assert post.echoes
    if not post.channels.known[view.live].all() or view.on_line.all():
        return None
    sine = np.array([post.echoes.sine])
    logs = tables.patterns.logs_at(sine) + nearness_per_m(post.echoes.range_m) * tables.near_patterns.logs_at(
        sine
    )
    apart_rad: FloatArray = post.channels.phase_rad - tables.channels.phase_rad - logs[..., 0].imag
    apart_rad -= fit_tilt(apart_rad, view.sweep.array)[1]
    coarse_sine = find_up_sines(view, phasor(apart_rad[view.live])[None])[0]
    left = phasor(apart_rad[view.live] - coarse_sine * levers_rad(view))
    fine_sine = np.polyfit(levers_rad(view), np.angle(left / left.mean()), 1)[0]
    return Horizon(float(coarse_sine + fine_sine), post.echoes.range_m)
