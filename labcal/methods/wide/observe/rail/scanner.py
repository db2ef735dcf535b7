"""A scan with two axes. One row is the rail's pass, and the others tell each object's height.

The row at the height h sees an object as the main row does, times exp(-j 2k h v). That needs no second row of
antennas, and the scanner's own axis fixes the horizon.
"""

from dataclasses import replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, at_most, phasor
from labcal.diagnostics.stops import count_places
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.observe.rail.objects import Objects
from labcal.methods.wide.observe.rail.scene import SceneFit
from labcal.model.sweep import Sweep

_TRIAL_SINES = np.linspace(-0.9, 0.9, 1801)


def split_rows(sweep: Sweep) -> tuple[Sweep, tuple[Sweep, ...]]:
    """The fullest row near the middle; and others, with their heights counted from it."""
    heights_m, rows = sweep.height_offsets_m, sweep.rows()
    if len(rows) == 1:
        return sweep, ()
    main = max(rows, key=lambda row: (count_places(sweep.positions_m[row]), -abs(heights_m[row].mean())))
    heights_m = heights_m - heights_m[main].mean()
    others = sorted((row for row in rows if row is not main), key=lambda row: abs(heights_m[row].mean()))
    # The nearest rows leave no doubt, and the farther ones sharpen the result.
    chosen = sorted({*range(len(others))[:2], *at_most(tuning.MOST_ROWS, np.arange(len(others))).tolist()})
    from_main = replace(sweep, heights_m=heights_m)
    return replace(sweep.only(main), heights_m=None), tuple(from_main.only(others[index]) for index in chosen)


def up_sines_by_rows(
    aperture: Aperture, logs: ComplexArray, fitted: SceneFit, objects: Objects
) -> FloatArray:
    """`logs` are the channels' errors, as `Aperture.spectra` takes them."""
    rows = (aperture.sweep, *aperture.other_rows)
    heights_m = np.array([0.0 if row.heights_m is None else row.heights_m.mean() for row in rows])
    seen = np.transpose([_match(aperture, row, logs, fitted, objects) for row in rows])
    wavenumber = aperture.chirp.wavenumber_rad_per_m
    units = seen / (np.abs(seen) + TINY) * phasor(-wavenumber * heights_m**2 / objects.ranges_m[:, None])
    agreement = np.abs(units @ phasor(2 * wavenumber * np.outer(heights_m, _TRIAL_SINES)))
    likelihood = (
        agreement / tuning.UNKNOWN_PATTERN_RAD**2 - 0.5 * (_TRIAL_SINES / tuning.OBJECTS_UP_SINE) ** 2
    )
    return np.asarray(_TRIAL_SINES[likelihood.argmax(axis=1)])


def _match(
    aperture: Aperture, row: Sweep, logs: ComplexArray, fitted: SceneFit, objects: Objects
) -> ComplexArray:
    """How each object of the main row's scene appears in this row."""
    origin_m = aperture.sweep.positions_m[0] - aperture.sweep.offsets_m[0]
    along_m = aperture.direction * (row.positions_m - origin_m)
    sorter = phasor(2 * aperture.chirp.wavenumber_rad_per_m * np.outer(aperture.sines, along_m))
    beams = np.tensordot(sorter, replace(aperture, sweep=row).spectra(logs), 1)
    for (bins, _), channels in zip(aperture.groups, fitted.channels, strict=True):
        beams[:, bins] *= channels.conj()[:, None]
    products = beams[..., aperture.on_line].sum(axis=2) * fitted.scene.conj()
    return objects.sums(products.real) + 1j * objects.sums(products.imag)
