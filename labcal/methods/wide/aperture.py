"""From the rail's positions to directions and back. This is where wide spends its time.

The sines are symmetric about zero, so E = exp(-j phi) splits into a real cosine and a real sine table of
half the width each, which halves the work.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from labcal.arrays import ComplexArray, FloatArray

_HANN_KERNEL = np.array([0.25, 0.5, 0.25])


@dataclass(frozen=True, eq=False)
class Aperture:
    """`tables` is (stop, cosines for u >= 0 and then sines for u > 0). `stops` is d, as a column."""

    tables: FloatArray
    stops: ComplexArray

    @classmethod
    def of(cls, by_stop: ComplexArray, stops: ComplexArray) -> "Aperture":
        """`by_stop` is E, (stop, sine)."""
        middle = by_stop.shape[1] // 2
        tables = np.c_[by_stop[:, middle:].real, -by_stop[:, middle + 1 :].imag].astype(np.float32)
        return cls(tables, stops.astype(np.complex64)[:, None, None])

    def to_directions(self, by_stop: ComplexArray) -> ComplexArray:
        """The sum over stops of conj(d E) Z, from (stop, bin, channel) to (sine, bin, channel)."""
        parts, middle = _real_product(self.tables.T, by_stop * self.stops.conj()), self.tables.shape[1] // 2
        even, odd = parts[1 : middle + 1], parts[middle + 1 :]
        odd *= 1j
        by_sine = np.empty_like(parts)
        by_sine[middle] = parts[0]
        np.add(even, odd, out=by_sine[middle + 1 :])
        np.subtract(even, odd, out=by_sine[middle - 1 :: -1])
        return by_sine

    def to_stops(self, by_sine: ComplexArray) -> ComplexArray:
        """d times the sum over sines of E Y, from (sine, bin, channel) to (stop, bin, channel)."""
        parts, middle = np.empty(by_sine.shape, np.complex64), self.tables.shape[1] // 2
        positive, negative = by_sine[middle + 1 :], by_sine[middle - 1 :: -1]
        parts[0] = by_sine[middle]
        np.add(positive, negative, out=parts[1 : middle + 1])
        np.subtract(negative, positive, out=parts[middle + 1 :])
        parts[middle + 1 :] *= 1j
        return np.asarray(_real_product(self.tables, parts) * self.stops)


def tapered(scene: ComplexArray) -> ComplexArray:
    """A (bin, sine) scene as a tapered aperture sees it, with each object's sidelobes kept close to it."""
    return np.asarray(ndimage.convolve1d(scene, _HANN_KERNEL, axis=1, mode="constant"))


def _real_product(matrix: FloatArray, values: ComplexArray) -> ComplexArray:
    """Over the first axis of `values`, whose real and imaginary parts are just more columns."""
    columns = np.ascontiguousarray(values, np.complex64).reshape(len(values), -1).view(np.float32)
    return np.asarray(matrix @ columns).view(np.complex64).reshape(-1, *values.shape[1:])
