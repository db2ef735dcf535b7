"""A scan with two axes. One row is the rail's pass, and the others tell each object's height.

The row at the height h sees an object as the main row does, times exp(-j 2k h v). That needs no second row of
antennas, and the scanner's own axis fixes the horizon.
"""

from dataclasses import replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, IntArray, at_most, phasor
from labcal.diagnostics.stops import count_places
from labcal.methods.wide import tuning
from labcal.methods.wide.objects import Objects
from labcal.methods.wide.scene import SceneFit
from labcal.methods.wide.view import View
from labcal.model.sweep import Sweep

_SAME_ROW_M = 1e-4
_TRIAL_SINES = np.linspace(-0.9, 0.9, 1801)


def split_rows(sweep: Sweep) -> tuple[Sweep, tuple[Sweep, ...]]:
    """The fullest row near the middle; and others, with their heights counted from it."""
    if not sweep.has_two_axes:
        return sweep, ()
    heights_m = sweep.height_offsets_m
    order = np.argsort(heights_m, kind="stable")
    rows = np.split(order, np.flatnonzero(np.diff(heights_m[order]) > _SAME_ROW_M) + 1)
    main = max(rows, key=lambda row: (count_places(sweep.positions_m[row]), -abs(heights_m[row].mean())))
    heights_m = heights_m - heights_m[main].mean()
    others = sorted((row for row in rows if row is not main), key=lambda row: abs(heights_m[row].mean()))
    # The nearest rows leave no doubt, and the farther ones sharpen the result.
    chosen = [
        *others[:2],
        *(others[index] for index in at_most(tuning.MOST_ROWS, np.arange(len(others)))[1:]),
    ]
    return _row(sweep, main, None), tuple(_row(sweep, row, heights_m) for row in chosen)


def _row(sweep: Sweep, stops: IntArray, heights_m: FloatArray | None) -> Sweep:
    stops = np.sort(stops)
    return replace(
        sweep,
        positions_m=sweep.positions_m[stops],
        samples=sweep.samples[stops],
        names=tuple(map(sweep.stop_name, stops.tolist())),
        times_s=None if sweep.times_s is None else sweep.times_s[stops],
        heights_m=None if heights_m is None else heights_m[stops],
    )


def up_sines_by_rows(view: View, logs: ComplexArray, fitted: SceneFit, objects: Objects) -> FloatArray:
    """`logs` are the channels' errors, as `View.spectra` takes them."""
    rows = (view.sweep, *view.other_rows)
    heights_m = np.array([0.0 if row.heights_m is None else row.heights_m.mean() for row in rows])
    seen = np.transpose([_match(view, row, logs, fitted, objects) for row in rows])
    wavenumber = view.chirp.wavenumber_rad_per_m
    units = seen / (np.abs(seen) + TINY) * phasor(-wavenumber * heights_m**2 / objects.ranges_m[:, None])
    agreement = np.abs(units @ phasor(2 * wavenumber * np.outer(heights_m, _TRIAL_SINES)))
    likelihood = (
        agreement / tuning.UNKNOWN_PATTERN_RAD**2 - 0.5 * (_TRIAL_SINES / tuning.OBJECTS_UP_SINE) ** 2
    )
    return np.asarray(_TRIAL_SINES[likelihood.argmax(axis=1)])


def _match(view: View, row: Sweep, logs: ComplexArray, fitted: SceneFit, objects: Objects) -> ComplexArray:
    """How each object of the main row's scene appears in this row."""
    origin_m = view.sweep.positions_m[0] - view.sweep.offsets_m[0]
    along_m = view.direction * (row.positions_m - origin_m)
    sorter = phasor(2 * view.chirp.wavenumber_rad_per_m * np.outer(view.sines, along_m))
    beams = np.tensordot(sorter, replace(view, sweep=row).spectra(logs), 1)
    for (bins, _), channels in zip(view.groups, fitted.channels, strict=True):
        beams[:, bins] *= channels.conj()[:, None]
    products = beams[..., view.on_line].sum(axis=2) * fitted.scene.conj()
    return objects.sums(products.real) + 1j * objects.sums(products.imag)
