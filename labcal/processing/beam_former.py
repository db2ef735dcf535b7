"""From the range-Doppler cells of the line's channels to a flawless board's beams.

Channels that overlap are first merged into one element. A ridge fit per zone of range then maps the elements
onto a flawless board's, as in `dsp.correction_matrix`. A target between two bins weights the band unevenly,
and so sees other patterns: with one bin alone, sidelobes stop near -41 dB. So the fit also takes the
difference of the two neighbouring bins, which is the same echo weighted by a sine along the band.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, phasor
from labcal.dsp.beam import line_weights
from labcal.dsp.bin_response import bin_quadrature
from labcal.dsp.correction_matrix import (
    CorrectionSpec,
    flattening,
    normal_equations,
    training_vectors,
    zones_of,
)
from labcal.dsp.range_doppler import fft_in_place
from labcal.model.chirp import Chirp
from labcal.model.forward import plane_wave_path_m
from labcal.model.geometry import AntennaArray

_LEAST_AZIMUTHS = 64
_PAST_BIN = -0.35, 0.0, 0.35
# Elements are fitted in groups, each from those within reach. Field-solver patterns lose nothing by that.
_GROUP, _REACH = 16, 12
# Rows are made this much longer, as a power of two apart they would crowd each other out of the cache.
_SKEW, _CACHED_CELLS = 8, 512
_SAME_SINE, _ON_LATTICE = 1e-9, 1e-6


@dataclass(frozen=True, eq=False)
class Line:
    """`places_m` is x of each element, rising. `element_of` (tx, rx) holds for the `channels`."""

    channels: BoolArray
    places_m: FloatArray
    element_of: IntArray

    @classmethod
    def of(cls, array: AntennaArray, live: BoolArray) -> "Line":
        channels, element_of = live & array.on_line, np.zeros(array.shape, int)
        across_m = array.virtual_m[channels][:, 0]
        _, first, element_of[channels] = np.unique(across_m.round(5), return_index=True, return_inverse=True)
        return cls(channels, across_m[first], element_of)

    def fft_sines(self, chirp: Chirp) -> FloatArray | None:
        """The sine of each bin of a centred angle FFT. None unless the elements are evenly spaced."""
        steps_m = np.diff(self.places_m)
        if not len(steps_m) or np.ptp(steps_m) > _ON_LATTICE * steps_m[0]:
            return None
        count = self._n_azimuths
        return np.asarray((np.arange(count) / count - 0.5) * chirp.wavelength_m / (2 * steps_m[0]))

    def usual_sines(self, chirp: Chirp) -> FloatArray:
        sines = self.fft_sines(chirp)
        sines = np.arange(self._n_azimuths) * 2 / self._n_azimuths - 1 if sines is None else sines
        return np.asarray(sines[np.abs(sines) <= 1])

    @property
    def _n_azimuths(self) -> int:
        return max(_LEAST_AZIMUTHS, 1 << len(self.places_m).bit_length())


class BeamFormer:
    """`shares` (tx, rx, bin) is the factor with which each channel goes into its element."""

    def __init__(self, spec: CorrectionSpec, line: Line, sines: FloatArray, kaiser_beta: float) -> None:
        weights = line_weights(spec.array, line.channels, kaiser_beta)[line.channels]
        belongs = line.element_of[line.channels] == np.arange(len(line.places_m))[:, None]
        merge = (belongs / belongs.sum(axis=1, keepdims=True)).astype(np.float32)
        self._line = line
        self.shares = np.zeros((*line.channels.shape, spec.chirp.n_samples), np.complex64)
        self.shares[line.channels] = flattening(spec) * merge.sum(axis=0)[:, None]

        # The phase of a beam is that of the last element. The angle FFT runs from there, toward -x.
        paths_m = plane_wave_path_m(line.places_m[::-1] - line.places_m[-1], sines)
        self._scan, self._n_fft, self._kept = (
            phasor(-spec.chirp.wavenumber_rad_per_m * paths_m).T,
            0,
            slice(None),
        )
        taper = (belongs @ weights)[::-1]
        if (fft_sines := line.fft_sines(spec.chirp)) is not None:
            kept = np.flatnonzero(np.abs(fft_sines) <= 1)
            if len(kept) == len(sines) and np.allclose(fft_sines[kept], sines, rtol=0, atol=_SAME_SINE):
                self._n_fft, self._kept = len(fft_sines), slice(kept[0], kept[-1] + 1)
                taper = taper * (-1) ** np.arange(len(taper))  # Centres the FFT.
        self._zones = [(bins, _fit(spec, merge[::-1], taper, range_m)) for bins, range_m in zones_of(spec)]

    def cube(self, blocks: Iterable[tuple[int, slice, ComplexArray]], turns: ComplexArray) -> ComplexArray:
        """(range, velocity, azimuth). A block is a TX, some receivers, and their (rx, velocity, range) cells.

        `turns` (tx, velocity) are the factors that rid the cells of the transmitters' turns.
        """
        from labcal.dsp.doppler_kernel import gather  # Importing numba takes most of a second.

        n_elements, n_loops = len(self._scan), turns.shape[1]
        n_cells, begun = self.shares.shape[-1] * n_loops, np.zeros(n_elements, bool)
        # With range before velocity, each zone is one block of columns. A spare bin lies at either end.
        own = np.empty((n_elements, n_cells + 2 * n_loops + _SKEW), np.complex64)
        own[:, :n_loops] = own[:, n_loops + n_cells :] = 0
        rows = np.where(self._line.channels, n_elements - 1 - self._line.element_of, -1)
        for tx, receivers, cells in blocks:
            gather(cells, turns[tx], self.shares[tx, receivers], rows[tx, receivers], begun, own)
        n_bins = max(_CACHED_CELLS // n_loops, 1)
        terms = np.empty((2 * n_elements, n_bins * n_loops + _SKEW), np.complex64)
        tapered = np.empty((n_cells, self._n_fft or n_elements), np.complex64)
        for bins, groups in self._zones:
            for first in range(bins.start, bins.stop, n_bins):
                start, count = first * n_loops, min(n_bins, bins.stop - first) * n_loops
                before, at, after = (own[:, start + step * n_loops :][:, :count] for step in range(3))
                terms[::2, :count] = at
                np.subtract(after, before, out=terms[1::2, :count])
                for group, taken, matrix in groups:
                    np.matmul(terms[taken, :count].T, matrix, out=tapered[start : start + count, group])
        return self._scanned(tapered).reshape(-1, n_loops, self._scan.shape[1])

    def beam(self, around: ComplexArray, range_bin: int) -> ComplexArray:
        """(element, 3), from the bins before, at and after `range_bin`, to (azimuth,)."""
        terms = np.c_[around[:, 1], around[:, 2] - around[:, 0]][::-1].ravel()
        tapered = np.empty((1, self._n_fft or len(around)), np.complex64)
        for group, taken, matrix in next(groups for bins, groups in self._zones if range_bin < bins.stop):
            tapered[0, group] = terms[taken] @ matrix
        return np.asarray(self._scanned(tapered)[0])

    def _scanned(self, tapered: ComplexArray) -> ComplexArray:
        if not self._n_fft:
            return np.asarray(tapered @ self._scan)
        tapered[:, len(self._scan) :] = 0
        fft_in_place(tapered)
        return tapered[:, self._kept]


def _fit(
    spec: CorrectionSpec, merge: FloatArray, taper: FloatArray, range_m: float
) -> list[tuple[slice, slice, ComplexArray]]:
    """For each group of elements: which they are, the terms they take, and the matrix (term, element)."""
    chirp, n_elements = spec.chirp, len(merge)
    frequencies_hz, weights = bin_quadrature(spec.array, chirp)
    along_rad = 2 * np.pi * (frequencies_hz - chirp.reference_frequency_hz) / chirp.bandwidth_hz
    own = weights * phasor(np.outer(_PAST_BIN, along_rad))
    # An FFT counts its phase from the first sample, which turns each further bin by nearly half a cycle.
    step = phasor(-along_rad - np.pi * (1 - 1 / chirp.n_samples))
    real, wanted = (merge @ vectors for vectors in training_vectors(spec, frequencies_hz, range_m))
    terms = np.stack([np.tensordot(one, real, 1) for one in (own, own * (step - step.conj()))], axis=2)
    misses = np.tensordot(own, wanted, 1) - terms[:, :, 0]
    grams, pulls = normal_equations(spec, terms.reshape(len(own), 2 * n_elements, -1), misses)
    gram, pull, unchanged = grams.mean(axis=0), pulls.mean(axis=0), np.eye(2 * n_elements)[:, ::2]
    groups = []
    for first in range(0, n_elements, _GROUP):
        group = slice(first, min(first + _GROUP, n_elements))
        taken = slice(2 * max(first - _REACH, 0), 2 * (group.stop + _REACH))
        matrix = unchanged[taken, group] + np.linalg.solve(gram[taken, taken], pull[taken, group])
        groups.append((group, taken, (matrix * taper[group]).astype(np.complex64)))
    return groups
