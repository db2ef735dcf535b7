"""How high each cell of the scene lies, by the transmitters that sit above or below the line.

Such a TX reads a cell as the line does, times exp(-j k h v) and a constant of its own. Here h is its height
over the line's TX, and v the sine of the cell's elevation. As the constants are unknown, v counts from the
objects' mean.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, phasor
from labcal.methods.wide.aperture import Aperture, tapered
from labcal.methods.wide.terms import BUMPS, CONSTANT, direction_terms, logs_along_chirp
from labcal.methods.wide.view import View
from labcal.model.curves import antennas_of
from labcal.model.forward import detour_m

# The antennas' beam keeps the echoes within about this sine of the horizontal.
_BEAM_SIGMA = 0.1
_TRIAL_SINES = np.linspace(-0.4, 0.4, 161)
# The patterns of these transmitters are unknown, and put this much doubt on each reading.
_READING_SIGMA_RAD = 0.3
# A TX whose readings of the objects agree less than this is dead or unused. Too few would agree by chance.
_LEAST_AGREEMENT, _LEAST_OBJECTS = 0.5, 10


@dataclass(frozen=True, eq=False)
class Elevations:
    """v, (bin, sine), and how far it may be wrong."""

    sines: FloatArray
    sigma: float

    @classmethod
    def unknown(cls, view: View) -> "Elevations":
        return cls(np.zeros((len(view.bins), len(view.sines)), np.float32), _BEAM_SIGMA)


def find_elevations(
    view: View, theta: ComplexArray, aperture: Aperture, scene: ComplexArray, objects: BoolArray
) -> Elevations:
    """`objects` marks one cell of each object. The nearest TX comes first, as its phase does not wrap."""
    array, found = view.sweep.array, Elevations.unknown(view)
    if objects.sum() < _LEAST_OBJECTS:
        return found
    line_tx = int(view.live.sum(axis=1).argmax())
    heights_m = array.tx_m[:, 1] - array.tx_m[line_tx, 1]
    # log likelihood(v) = -v^2 / 2 sigma_beam^2 + sum over TX of cos(reading - lever v) / sigma_reading^2
    likelihood = (-0.5 * (_TRIAL_SINES / _BEAM_SIGMA) ** 2).astype(np.float32)
    for tx in np.argsort(np.abs(heights_m)):
        if array.on_line[tx].any():
            continue
        lever_rad = -view.chirp.wavenumber_rad_per_m * heights_m[tx]
        product = tapered(_scene_by(tx, line_tx, view, theta, aperture)) * tapered(scene).conj()
        product = ndimage.uniform_filter(product, 3)
        readings = product / (np.abs(product) + TINY)
        constant = np.mean((readings * phasor(-lever_rad * found.sines))[objects])
        if abs(constant) < _LEAST_AGREEMENT:
            continue
        readings *= abs(constant) / constant / _READING_SIGMA_RAD**2
        likelihood = likelihood + np.multiply.outer(readings, phasor(-lever_rad * _TRIAL_SINES)).real
        sigma = 1 / np.hypot(1 / found.sigma, lever_rad / _READING_SIGMA_RAD)
        found = Elevations(_TRIAL_SINES[likelihood.argmax(axis=-1)].astype(np.float32), float(sigma))
    return replace(found, sines=found.sines - found.sines[objects].mean())


def _scene_by(tx: int, line_tx: int, view: View, theta: ComplexArray, aperture: Aperture) -> ComplexArray:
    """The beams of one TX with the receivers of `line_tx`, whose errors are known; (bin, sine)."""
    receivers, live = view.live[line_tx], np.zeros_like(view.live)
    live[tx] = receivers
    own = replace(view, live=live)
    rx_theta = (np.linalg.pinv(antennas_of(view.live)) @ theta)[len(live) :][receivers]
    # Constant phases wrap, so they cannot be split into TX and RX. Those of any one TX will do.
    rx_theta[:, CONSTANT] = theta[np.nonzero(view.live)[0] == line_tx, CONSTANT]
    by_sine = aperture.to_directions(own.spectra(logs_along_chirp(rx_theta, view.chirp.n_samples)))
    pattern_rad = direction_terms(view.sines)[:, BUMPS] @ rx_theta[:, BUMPS].imag.T
    ups_m = view.sweep.array.baseline_m[[tx, line_tx], receivers.argmax(), 1]
    scene = np.empty((len(view.bins), len(view.sines)), np.complex64)
    for bins, range_m in view.groups:
        own_m, line_m = detour_m(ups_m, np.zeros(1), np.array(range_m))
        detour_rad = view.chirp.wavenumber_rad_per_m * (own_m - line_m)
        channels = phasor(pattern_rad + own.by_channel_rad(range_m) + detour_rad)
        scene[bins] = np.vecdot(channels[:, None], by_sine[:, bins]).T
    return scene
