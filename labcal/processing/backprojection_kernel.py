"""The compiled inner loops of back-projection."""

import math

import numba
import numpy as np

from labcal.arrays import ComplexArray, FloatArray

# Pixels handled together: enough to vectorise over, few enough for the first-level cache.
_BLOCK = 128
_FRACTION_BITS = 8
_SINE = tuple(np.float32((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(4))
_COSINE = tuple(np.float32((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n)) for n in range(5))


@numba.njit(parallel=True, fastmath=True, cache=True, error_model="numpy")
def accumulate(
    image: ComplexArray,
    pixels_m: FloatArray,
    antennas_m: FloatArray,
    profiles: ComplexArray,
    first_range_m: float,
    step_m: float,
    wavelength_m: float,
) -> None:
    """Add (stop, tx, rx, range) profiles to the image. Pixels are (3, n); antennas (stop, tx + rx, 3).

    A channel's path is a TX leg plus an RX leg, so each antenna's distance and phasor are worked
    out once and shared: this is `forward.legs_m`, written out for the compiler.
    The profiles are oversampled enough to take their nearest sample.
    """
    n_stops, n_tx, n_rx, n_ranges = profiles.shape
    values = profiles.reshape(-1).view(np.float32)
    index_per_m, half = 2**_FRACTION_BITS / (2 * step_m), 2**_FRACTION_BITS / 4
    for block in numba.prange((len(image) + _BLOCK - 1) // _BLOCK):
        start = block * _BLOCK
        count = min(_BLOCK, len(image) - start)
        x = pixels_m[0, start : start + count]
        y = pixels_m[1, start : start + count]
        z = pixels_m[2, start : start + count]
        index = np.empty((n_tx + n_rx, _BLOCK), np.uint32)
        real, imag = np.empty((n_tx + n_rx, _BLOCK), np.float32), np.empty((n_tx + n_rx, _BLOCK), np.float32)
        sum_real, sum_imag = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
        for stop in range(n_stops):
            for antenna in range(n_tx + n_rx):
                ax, ay, az = antennas_m[stop, antenna]
                for p in range(count):
                    leg_m = math.sqrt((x[p] - ax) ** 2 + (y[p] - ay) ** 2 + (z[p] - az) ** 2)
                    index[antenna, p] = np.int32((leg_m - first_range_m) * index_per_m + half)
                    # Polynomials for half the angle, then doubling: unlike sin and cos, this vectorises.
                    cycles = leg_m / wavelength_m
                    t = np.float32(cycles - np.floor(cycles + 0.5))
                    u = t * t
                    sine = t * (_SINE[0] + u * (_SINE[1] + u * (_SINE[2] + u * _SINE[3])))
                    cosine = _COSINE[0] + u * (
                        _COSINE[1] + u * (_COSINE[2] + u * (_COSINE[3] + u * _COSINE[4]))
                    )
                    real[antenna, p] = cosine * cosine - sine * sine
                    imag[antenna, p] = -(sine + sine) * cosine
            for tx in range(n_tx):
                sum_real[:] = 0
                sum_imag[:] = 0
                for rx in range(n_tx, n_tx + n_rx):
                    offset = np.uint64(2 * n_ranges * ((stop * n_tx + tx) * n_rx + rx - n_tx))
                    for p in range(count):
                        at = offset + np.uint64(2) * np.uint64(
                            np.uint32(index[tx, p] + index[rx, p]) >> np.uint32(_FRACTION_BITS)
                        )
                        a, b = values[at], values[at + np.uint64(1)]
                        sum_real[p] += a * real[rx, p] - b * imag[rx, p]
                        sum_imag[p] += a * imag[rx, p] + b * real[rx, p]
                for p in range(count):
                    image[start + p] += complex(sum_real[p], sum_imag[p]) * complex(real[tx, p], imag[tx, p])
