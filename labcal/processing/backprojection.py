"""MIMO-SAR back-projection with exact two-way paths, factorised over the aperture."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import ThreadpoolController

from labcal.arrays import ComplexArray, FloatArray, IntArray, is_recorded
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.forward import on_rail
from labcal.model.sweep import Sweep
from labcal.processing.coarse_grid import Grid
from labcal.processing.compression import compression
from labcal.processing.elevations import Correction, ElevationNode, elevations
from labcal.processing.raster import Raster
from labcal.processing.subapertures import Subapertures

# A pixel's elevation is taken as the same from this many stops.
_STOPS_AT_ONCE, _CHIRPS_AT_ONCE = 8, 512
_LEAST_SHARE = 1e-6


def backproject(
    sweep: Sweep,
    pixels_m: FloatArray,
    *,
    roll_rad: float = 0.0,
    on_progress: Callable[[int], None] | None = None,
    correct: Correction | None = None,
) -> ComplexArray:
    """The image of a calibrated sweep at (..., 3) pixels; a point of amplitude A reads A.

    Pixels are in the rail's frame: x along it and y along a scanner's second axis, both from the middle
    of the sweep. `roll_rad` is how far the radar is turned about its boresight, from +x toward +y.
    `on_progress` gets the stops done. With `correct`, the sweep is raw: `correct(samples, elevation_deg)`
    is called for several elevations, and each pixel blends the two nearest to its own from each stop.
    """
    stops_m = np.c_[sweep.offsets_m, sweep.height_offsets_m, np.zeros(len(sweep.samples))]
    tx_m, rx_m = (on_rail(side_m, 0.0, roll_rad) for side_m in (sweep.tx_m(), sweep.array.rx_m))
    whole, grid = Subapertures((stops_m, tx_m, rx_m)), Grid.of(pixels_m)
    levels, chirp = elevations(correct, roll_rad), sweep.chirp
    if not (farthest_m := _span_m(pixels_m, whole)[1]) < chirp.max_range_m:
        raise InputError(
            f"The image reaches {farthest_m:.1f} m, beyond the chirp's {chirp.max_range_m:.1f} m. Make it "
            "smaller."
        )

    def on_share_done(share: float) -> None:
        if on_progress:
            on_progress(round(share * len(stops_m)))

    projected = partial(_project, sweep, levels, on_share_done)
    if not grid:
        image = projected(pixels_m, whole)[0, 0, 0]
    elif sweep.has_two_axes and (raster := Raster.if_quicker(grid, stops_m, np.r_[tx_m, rx_m], chirp)):
        image = raster.image(sweep.samples, tx_m, rx_m, levels, on_share_done)
    else:
        # The pieces are merged on the lines that the whole aperture needs, and that image is then refined.
        def merged(coarse: Grid) -> ComplexArray:
            pieces = whole.cheapest(coarse, chirp)
            return _refined(coarse, pieces, chirp, lambda few: projected(few.pixels_m, pieces))

        image = _refined(grid, whole, chirp, lambda coarse: merged(coarse)[None, None, None])
    on_share_done(1)
    live = is_recorded(sweep.samples)
    if correct:  # It blanks the channels that it cannot correct.
        live &= is_recorded(correct(sweep.samples[[live.sum(axis=(1, 2)).argmax()]], 0.0))
    return np.asarray(image / max(np.count_nonzero(live), 1), complex)


def _refined(
    grid: Grid, pieces: Subapertures, chirp: Chirp, project: Callable[[Grid], ComplexArray]
) -> ComplexArray:
    """The sum of the pieces' images. `project` makes them, on no more lines than they need."""
    tx_boxes_m, rx_boxes_m = pieces.boxes_m()
    coarse, (rows, columns) = grid.thinned(grid.half_turns(tx_boxes_m, rx_boxes_m, chirp))
    images, total = project(coarse), np.zeros((len(rows), len(columns)), np.complex64)
    for stops, tx, rx in np.ndindex(pieces.counts):
        pair = (
            tx_boxes_m[stops, tx].mean(axis=0),
            rx_boxes_m[stops, rx].mean(axis=0),
            chirp.wavenumber_rad_per_m,
        )
        smooth = images[stops, tx, rx].astype(np.complex64) * coarse.carrier(*pair)
        total += rows @ smooth @ columns.T * grid.carrier(*pair).conj()
    return total


def _span_m(pixels_m: FloatArray, aperture: Subapertures) -> tuple[float, float]:
    """The boxes around pixels and antennas bound every leg, so the kernel cannot index outside a profile."""
    stops_m, antennas_m = aperture.places_m[0].T.copy(), np.concatenate(aperture.places_m[1:])
    flat_m = pixels_m.reshape(-1, 3).T.copy()
    below_m = flat_m.min(axis=1) - stops_m.max(axis=1) - antennas_m.max(axis=0)
    above_m = flat_m.max(axis=1) - stops_m.min(axis=1) - antennas_m.min(axis=0)
    nearest_m = np.linalg.norm(np.maximum(np.maximum(below_m, -above_m), 0))
    return float(nearest_m), float(np.linalg.norm(np.maximum(above_m, -below_m)))


def _project(
    sweep: Sweep,
    levels: list[ElevationNode],
    on_share_done: Callable[[float], None],
    pixels_m: FloatArray,
    pieces: Subapertures,
) -> ComplexArray:
    """Each piece's image: (group of stops, group of TX, group of RX, *pixels)."""
    from labcal.processing.backprojection_kernel import project  # Importing numba takes most of a second.

    chirp, flat_m = sweep.chirp, np.ascontiguousarray(pixels_m.reshape(-1, 3).T, float)
    (stops_m, tx_m, rx_m), (stop_groups, tx_groups, rx_groups) = pieces.places_m, pieces.groups
    ranges_m, compress = compression(chirp, *_span_m(pixels_m, pieces))
    scale = ranges_m[0], ranges_m[1] - ranges_m[0], chirp.wavelength_m
    at_once = _STOPS_AT_ONCE if len(levels) > 1 else max(_CHIRPS_AT_ONCE // (len(tx_m) * len(rx_m)), 1)
    parts = [
        (number, stops[first : first + at_once])
        for number, stops in enumerate(stop_groups)
        for first in range(0, len(stops), at_once)
    ]
    images, threads = np.zeros((*pieces.counts, flat_m.shape[1]), complex), ThreadpoolController()
    # Elevations run outermost, as preparing a correction takes longer than applying it.
    for done, (level, (number, stops)) in enumerate(product(levels, parts), 1):
        seen: slice | IntArray = slice(None)
        shares: float | FloatArray = 1.0
        if level.correct:
            all_shares = level.shares(flat_m.T - stops_m[stops].mean(axis=0))
            if not len(seen := np.flatnonzero(all_shares > _LEAST_SHARE)):
                continue
            shares = all_shares[seen]
        samples, seen_m = level.corrected(sweep.samples[stops]), np.ascontiguousarray(flat_m[:, seen])
        with threads.limit(limits=1, user_api="blas"):  # Its idle threads spin, on the kernel's cores.
            profiles = compress(samples.reshape(-1, chirp.n_samples)).reshape(*samples.shape[:3], -1)
        for (row, tx), (column, rx) in product(enumerate(tx_groups), enumerate(rx_groups)):
            antennas_m = stops_m[stops, None] + np.concatenate([tx_m[tx], rx_m[rx]])
            images[number, row, column, seen] += shares * project(
                seen_m, antennas_m, profiles, tx, rx, *scale
            )
        on_share_done(done / (len(levels) * len(parts)))
    return images.reshape(*pieces.counts, *pixels_m.shape[:-1])
