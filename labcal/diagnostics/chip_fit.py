"""What the strong echoes of some frames, still or moving, say of the chips since they were calibrated.

Each cell is fitted with a point or two. What that leaves is, to the first order,

    left = model * (TX chip's log + RX chip's log) + the echo's own terms + the calibration's error there

An echo's own terms are its strengths and directions, a reflector's beam and a wall's flatness. They are
projected out, and the chips' logs follow by weighted least squares over all cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, is_recorded, rms, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.restart import CHIPS_SHARE, LEFT_SHARE
from labcal.dsp.bin_response import nearest_focus_m
from labcal.dsp.direction_search import DirectionSearch, direction_search
from labcal.dsp.frame_transform import FrameTransform
from labcal.dsp.peaks import Peaks, find_peaks
from labcal.dsp.sources import SourceLimits, Sources, fit_sources
from labcal.dsp.spectrum import LEAKAGE_RANGE_M
from labcal.model.channels import chips_of
from labcal.model.chirp import Waveform
from labcal.results.calibration import Calibration
from labcal.results.stated_error import GAIN_NEPERS_PER_RAD, stated_deg

_MOST_CELLS, _LEAST_SNR = 24, 8.0
# Nearer than this, the array resolves an object, which is then no point.
_NEAREST_IN_FOCUSES = 2.5
# With fewer channels than this to a source, points would explain anything.
_CHANNELS_PER_SOURCE, _MOST_SOURCES = 6, 2
# Real: patterns stay alike over about this, in the two sines. Echoes that near share the calibration's error.
_SAME_DIRECTION = np.array([0.1, 0.08])
_WEIGHTINGS, _RIDGE = 3, 1e-5
# Crowded cells and double bounces fit no point, so the calibration is judged by this share that fits best.
_BEST_SHARE = 0.25
# What a calibration states of itself may be exceeded this many times in one direction.
_OVER_STATED = 2.5
_TILT_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class ChipFit:
    """`logs` are each live channel's log gain, by its chips, and `error_deg` their rms error beyond a tilt.

    `left_deg` is what the echoes leave after that, by their weights, and `stated_deg` what the calibration
    states for their directions. `is_explained` says that even before it, the best of them leave no more than
    they might with a sound calibration.
    """

    logs: ComplexArray
    moved_deg: float
    with_tilt_deg: float
    error_deg: float
    left_deg: float
    stated_deg: float
    is_explained: bool
    n_echoes: int

    @property
    def has_moved(self) -> bool:
        """A tilt only turns the beam, and the echoes are less sure of it, so it counts for less."""
        moved_deg = max(self.moved_deg, _TILT_SHARE * self.with_tilt_deg)
        return moved_deg > max(limits.LEAST_RESTART_DEG, limits.MOVED_OVER_ERROR * self.error_deg)


class StrongCells:
    """Of raw (frame, loop, tx, rx, sample) data, with the calibration's constant errors taken out."""

    def __init__(self, calibration: Calibration, frames: Sequence[ComplexArray], waveform: Waveform) -> None:
        known, chirp, iq = calibration.channels.known, waveform.chirp, calibration.iq
        waveform = replace(waveform, n_loops=len(frames[0]))
        transform = FrameTransform(waveform, known.shape, calibration.correction(chirp), calibration.leakage)
        self.live: BoolArray = known & is_recorded(transform.padded(frames[0][0]))
        found = (transform.cells(iq.correct(frame) if iq else frame, self.live) for frame in frames)
        self._response = calibration.bin_response(chirp)
        nearest_m = max(_NEAREST_IN_FOCUSES * nearest_focus_m(self._response.array), LEAKAGE_RANGE_M)
        self._peaks = Peaks.joined(
            [find_peaks(cells, transform, _MOST_CELLS, _LEAST_SNR, nearest_m=nearest_m) for cells in found]
        )
        self._calibration = calibration

    def fit(self, before: ComplexArray | None = None) -> ChipFit | None:
        """One step on from the logs `before`. None if there is no strong echo."""
        live, chips = self.live, chips_of(self.live)
        if not len(self._peaks.snr) or live.sum() < 2:
            return None
        undo = np.ones(live.shape, np.complex64)
        undo[live] = 1 if before is None else np.exp(-before)
        peaks = replace(self._peaks, amplitudes=self._peaks.amplitudes * undo)
        search = direction_search(self._response, live.tobytes())
        most = int(np.clip(live.sum() // _CHANNELS_PER_SOURCE, 1, _MOST_SOURCES))
        sources = fit_sources(peaks, search, SourceLimits(most))
        sines = sources.sines[np.arange(len(peaks.snr)), sources.powers.argmax(axis=1)]
        stated_rad = np.radians(stated_deg(self._calibration, np.degrees(np.arcsin(sines[:, 0]))))
        floors = stated_rad**2 * (1 + GAIN_NEPERS_PER_RAD**2)
        per_channel = np.c_[chips, 1j * chips]
        slopes, left = _equations(sources, search, per_channel)
        alike = np.exp(-0.5 * np.sum(((sines[:, None] - sines) / _SAME_DIRECTION) ** 2, axis=2))

        step, pulls, weights = _weighted_fit(slopes, left, floors, alike)

        def beyond_tilt_deg(logs: ComplexArray) -> float:
            return math.degrees(rms(without_line(logs.imag, self._response.array.virtual_m[live][:, :2])))

        # The cells' pulls show how the echoes disagree. A few may agree by chance, so the error is at least
        # what their antennas' errors pass into the chips. The phase has half of a complex variance.
        by_antennas_deg = math.degrees(CHIPS_SHARE / LEFT_SHARE / math.sqrt(2 * weights.sum()))
        error_deg = max(beyond_tilt_deg(per_channel @ pulls) * math.sqrt(len(weights)), by_antennas_deg)

        left_rad2 = (np.sum((left - slopes @ step) ** 2, axis=1) - 1 / peaks.snr) / 2
        left_deg = math.degrees(math.sqrt(max(np.average(left_rad2, weights=weights), 0)))
        expected_deg = math.degrees(math.sqrt(np.average(stated_rad**2, weights=weights)))
        allowed_deg = np.hypot(limits.UNEXPLAINED_ECHO_DEG.warn, _OVER_STATED * np.degrees(stated_rad))
        allowed_rad = np.radians(np.minimum(allowed_deg, limits.UNEXPLAINED_ECHO_DEG.fail))
        as_given_rad2 = (np.sum(left**2, axis=1) - 1 / peaks.snr) / 2
        is_explained = bool(np.quantile(as_given_rad2 / allowed_rad**2, _BEST_SHARE, method="lower") < 1)
        logs = per_channel @ step + (0 if before is None else before)
        moved_deg = beyond_tilt_deg(logs), math.degrees(logs.imag.std())
        return ChipFit(logs, *moved_deg, error_deg, left_deg, expected_deg, is_explained, len(weights))


def _weighted_fit(
    slopes: FloatArray, left: FloatArray, floors: FloatArray, alike: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The step, what each cell still pulls it by, (term, cell), and the cells' weights.

    A cell weighs by one over what it leaves. Those in one direction together weigh no more than 1 / floor.
    """
    normals, step = slopes.mT @ slopes, np.zeros(slopes.shape[2])
    for _ in range(_WEIGHTINGS):
        weights = 1 / np.maximum(np.sum((left - slopes @ step) ** 2, axis=1), floors)
        weights /= np.maximum(floors * (alike @ weights), 1)
        inverse = np.linalg.pinv(np.tensordot(weights, normals, 1), _RIDGE, hermitian=True)
        step = inverse @ (weights @ (left[:, None] @ slopes)[:, 0])
    return step, inverse @ (((left - slopes @ step)[:, None] @ slopes)[:, 0].T * weights), weights


def _equations(
    sources: Sources, search: DirectionSearch, per_channel: ComplexArray
) -> tuple[FloatArray, FloatArray]:
    """The model's slopes, (cell, part, term), and what is left, (cell, part), for cells of unit power.

    The parts are each channel's real and imaginary. Both are rid of what an echo's own terms could explain.
    """
    array, echoes = search.response.array, sources.strengths[..., None] * sources.vectors
    model, (across_m, up_m, _) = echoes.sum(axis=1, keepdims=True), array.virtual_m[search.used].T
    squares_m2 = np.sum(array.baseline_m[search.used] ** 2, axis=1)
    of_points = [echoes * shape for shape in (1, 1j, 1j * across_m, 1j * up_m)]
    of_surfaces = [model * shape for shape in (squares_m2, 1j * squares_m2, 1j * across_m**2)]
    own = np.ascontiguousarray(np.concatenate([*of_points, *of_surfaces], axis=1), complex).view(float)
    own /= np.linalg.norm(own, axis=2, keepdims=True) + TINY
    rows = np.ascontiguousarray(np.concatenate([model * per_channel.T, sources.left[:, None]], axis=1)).view(
        float
    )
    rows /= np.linalg.norm(model + sources.left[:, None], axis=2, keepdims=True)
    rows -= np.linalg.solve(own @ own.mT + _RIDGE * np.eye(own.shape[1]), own @ rows.mT).mT @ own
    return rows[:, :-1].mT, rows[:, -1]
