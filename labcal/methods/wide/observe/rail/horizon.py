"""Which elevation is level. An upright wall or post sends its echo back along the horizontal."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, phasor, place_of_maximum, power
from labcal.dsp.tilt import fit_tilt
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.geometry.elevation import find_up_sines
from labcal.methods.wide.observe.rail.fit import RailFit
from labcal.methods.wide.observe.rail.run import FittedRun
from labcal.model.echo import direction_of_sines
from labcal.model.response import BoardResponse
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


def horizon_of_wall(fit: RailFit) -> Horizon | None:
    """By the strongest echo with a flat wavefront that lies near the objects' mean height."""
    for fitted in fit.runs:
        objects, up_sines = fitted.seen.objects, fitted.seen.up_sines
        is_near_level = (np.abs(up_sines) < tuning.WALL_UP_SINE) & (
            fitted.seen.signal_to_residual > tuning.CLEAR_ENOUGH
        )
        strength = objects.sums(power(fitted.scene.scene)) * objects.ranges_m**2
        for index in np.argsort(-strength)[:_CANDIDATES]:
            if is_near_level[index] and _is_flat(fitted, index):
                return Horizon(float(up_sines[index]), float(objects.ranges_m[index]))
    return None


def _is_flat(fitted: FittedRun, index: int) -> bool:
    aperture, objects = fitted.run.aperture, fitted.seen.objects
    wavenumber, sine = aperture.chirp.wavenumber_rad_per_m, objects.cell_sines[index]
    half_m = (np.ptp(aperture.offsets_m) + np.ptp(aperture.layout.midpoints_m[aperture.on_line, 0]) / 2) / 2
    across_m = np.linspace(-half_m, half_m, _APERTURE_POINTS)
    of_point_rad = wavenumber * across_m**2 * (1 - sine**2) / objects.ranges_m[index]
    if of_point_rad.max() < _LEAST_BEND_RAD:
        return False
    rows, columns = np.unravel_index(objects.cells[objects.owners == index], fitted.scene.scene.shape)
    cells = fitted.scene.scene[rows, columns]
    cells = cells * (columns == columns[power(cells).argmax()])
    field = phasor(-2 * wavenumber * np.outer(across_m, aperture.sines[rows] - sine)) @ cells
    # A turn bends every wavefront alike.
    field *= phasor(wavenumber * fitted.run.mount.turn_rad_per_m * np.sqrt(1 - sine**2) * across_m**2)
    beams = np.fft.fft(field * phasor(-np.outer(_TRIAL_CURVATURES, of_point_rad)), 32 * _APERTURE_POINTS)
    agreement = power(beams).max(axis=1) / (_APERTURE_POINTS * power(field).sum() + TINY)
    is_one_wave = agreement.max() > _LEAST_AGREEMENT
    return bool(is_one_wave and abs(place_of_maximum(agreement, _TRIAL_CURVATURES)) < _FLAT_CURVATURE)


def horizon_of_post(board: BoardResponse, aperture: Aperture, post: Estimate) -> Horizon | None:
    """`board` has the fit's own horizon. None if the post says nothing of the other rows."""
    if not post.echoes or not post.channels.known[aperture.live].all() or aperture.on_line.all():
        return None
    toward_post, mid_chirp_hz = direction_of_sines([post.echoes.sine]), [board.reference_frequency_hz]
    level = replace(board, band=None, detail=None).at(
        toward_post, np.array(mid_chirp_hz), post.echoes.range_m
    )
    apart_rad = post.channels.phase_rad - np.angle(level[..., 0, 0])
    apart_rad -= fit_tilt(apart_rad, aperture.sweep.array)[1]
    coarse_sine = find_up_sines(aperture.layout, phasor(apart_rad[aperture.live])[None])[0]
    left = phasor(apart_rad[aperture.live] - coarse_sine * aperture.layout.levers_rad)
    fine_sine = np.polyfit(aperture.layout.levers_rad, np.angle(left / left.mean()), 1)[0]
    return Horizon(float(coarse_sine + fine_sine), post.echoes.range_m)
