"""Array aliases, and the few numerical helpers that every method uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Masks and indices are checked. NumPy's stubs lose track of real and complex, so those two are only names.
FloatArray: TypeAlias = NDArray[Any]
ComplexArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.integer[Any]]

# Keeps a division by an empty sum finite.
TINY = 1e-30


def phasor(angle_rad: FloatArray) -> ComplexArray:
    """exp(j angle) in single precision, with the angle reduced in double precision first."""
    turns = angle_rad / (2 * np.pi)
    reduced_rad = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(reduced_rad.shape, np.complex64)
    result.real, result.imag = np.cos(reduced_rad), np.sin(reduced_rad)
    return result


def exponential(nepers: FloatArray, angle_rad: FloatArray) -> ComplexArray:
    """exp(nepers + j angle) in single precision, for angles of up to some hundred radians."""
    size, angle_rad = np.exp(nepers, dtype=np.float32), np.asarray(angle_rad, np.float32)
    result = np.empty(angle_rad.shape, np.complex64)
    result.real, result.imag = size * np.cos(angle_rad), size * np.sin(angle_rad)
    return result


def hann(n_samples: int) -> FloatArray:
    """Hann's window without its zero end points, as TI uses it."""
    return np.hanning(n_samples + 2)[1:-1]


def unit_hann(n_samples: int) -> FloatArray:
    """The same with a sum of 1, so that a tone keeps its amplitude. In single precision, as samples are."""
    window = hann(n_samples)
    return np.asarray(window / window.sum(), np.float32)


def is_recorded(samples: ComplexArray) -> BoolArray:
    """Which chirps of (..., sample) data hold anything. Users blank parts of a chirp, so all of it counts."""
    recorded = np.asarray(samples[..., samples.shape[-1] // 2] != 0)
    recorded[~recorded] = samples[~recorded].any(axis=-1)
    return recorded


def wrap(angle_rad: FloatArray) -> FloatArray:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi


def power(values: ComplexArray) -> FloatArray:
    return np.asarray(np.abs(values) ** 2)  # Three times as quick as squaring the two parts.


def decibels(power_ratio: FloatArray | float) -> FloatArray:
    """10 log10, with a floor so that silence stays finite."""
    return np.asarray(10 * np.log10(np.maximum(power_ratio, TINY)))


def rms(values: FloatArray) -> float:
    """Root mean square of the finite values; NaN if there are none."""
    finite = np.abs(values[np.isfinite(values)])
    return float(np.sqrt(np.mean(finite**2))) if finite.size else float("nan")


def weighted_median(values: FloatArray, weights: FloatArray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def limited(values: FloatArray, size: float) -> FloatArray:
    return np.asarray(np.clip(values, -size, size))


def at_most(count: int, values: ComplexArray) -> ComplexArray:
    """Evenly spaced rows, as a view."""
    return values[:: -(-len(values) // count)]


def without_line(values: FloatArray, along: FloatArray) -> FloatArray:
    """Less the least-squares line (or plane) in `along`, taken down the first axis."""
    design = np.c_[np.ones(len(along)), along - along.mean(axis=0)]
    return np.asarray(values - design @ np.linalg.lstsq(design, values, rcond=None)[0])


def refine_peak(values: FloatArray, index: int) -> float:
    """The fractional index of a maximum, from the parabola through it and its neighbours."""
    if not 0 < index < len(values) - 1:
        return float(index)
    before, peak, after = values[index - 1 : index + 2]
    curvature = before - 2 * peak + after
    return float(index + (0.5 * (before - after) / curvature if curvature < 0 else 0))


def place_of_maximum(values: FloatArray, axis: FloatArray) -> float:
    """Where along `axis` the values are highest, finer than its steps."""
    return float(np.interp(refine_peak(values, int(values.argmax())), np.arange(len(axis)), axis))
