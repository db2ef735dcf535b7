"""The compiled inner loops of back-projection."""

import math

import numba
import numpy as np

from labcal.arrays import ComplexArray, FloatArray, IntArray

# Pixels handled together: enough to vectorise over, few enough for the first-level cache.
_BLOCK = 128
_FRACTION_BITS = 8
_FRACTION_MASK, _PER_STEP = np.uint32(2**_FRACTION_BITS - 1), np.float32(2.0**-_FRACTION_BITS)
_SINE = tuple(np.float32((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1)) for n in range(4))
_COSINE = tuple(np.float32((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n)) for n in range(5))


@numba.njit(parallel=True, fastmath=True, cache=True, error_model="numpy")
def project(
    pixels_m: FloatArray,
    antennas_m: FloatArray,
    profiles: ComplexArray,
    txs: IntArray,
    rxs: IntArray,
    first_range_m: float,
    step_m: float,
    wavelength_m: float,
) -> ComplexArray:
    """The image of some TX and RX in (stop, tx, rx, range) profiles, at (3, n) pixels.

    Their antennas are (stop, tx + rx, 3).

    A channel's path is a TX leg plus an RX leg, so each antenna's distance and phasor are worked
    out once and shared: this is `forward.legs_m`, written out for the compiler.
    """
    n_stops, n_tx, n_rx = len(profiles), len(txs), len(rxs)
    image = np.zeros(pixels_m.shape[1], np.complex128)
    values = profiles.reshape(-1).view(np.uint64).reshape(profiles.shape)  # One load moves both parts.
    index_per_m = 2**_FRACTION_BITS / (2 * step_m)
    for block in numba.prange((len(image) + _BLOCK - 1) // _BLOCK):
        start = block * _BLOCK
        count = min(_BLOCK, len(image) - start)
        x = pixels_m[0, start : start + count]
        y = pixels_m[1, start : start + count]
        z = pixels_m[2, start : start + count]
        index = np.empty((n_tx + n_rx, _BLOCK), np.uint32)
        real, imag = np.empty((n_tx + n_rx, _BLOCK), np.float32), np.empty((n_tx + n_rx, _BLOCK), np.float32)
        sum_real, sum_imag = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
        pairs = np.empty(2 * _BLOCK, np.uint64)
        ends = pairs.view(np.float32)
        for stop in range(n_stops):
            for antenna in range(n_tx + n_rx):
                ax, ay, az = antennas_m[stop, antenna]
                for p in range(count):
                    leg_m = math.sqrt((x[p] - ax) ** 2 + (y[p] - ay) ** 2 + (z[p] - az) ** 2)
                    index[antenna, p] = np.int32((leg_m - first_range_m) * index_per_m + 0.5)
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
                    profile = values[stop, txs[tx], rxs[rx - n_tx]]
                    # Fetching does not vectorise, so it is kept apart from the arithmetic.
                    for p in range(count):
                        at = np.uint64(np.uint32(index[tx, p] + index[rx, p]) >> np.uint32(_FRACTION_BITS))
                        pairs[2 * p], pairs[2 * p + 1] = profile[at], profile[at + np.uint64(1)]
                    for p in range(count):
                        share = (
                            np.float32(np.int32((index[tx, p] + index[rx, p]) & _FRACTION_MASK)) * _PER_STEP
                        )
                        a = ends[4 * p] + share * (ends[4 * p + 2] - ends[4 * p])
                        b = ends[4 * p + 1] + share * (ends[4 * p + 3] - ends[4 * p + 1])
                        sum_real[p] += a * real[rx, p] - b * imag[rx, p]
                        sum_imag[p] += a * imag[rx, p] + b * real[rx, p]
                for p in range(count):
                    image[start + p] += complex(sum_real[p], sum_imag[p]) * complex(real[tx, p], imag[tx, p])
    return image
