"""Raw frames to corrected cells, cubes and targets, fast enough for live use."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import BoolArray, ComplexArray, hann, phasor
from labcal.dsp.beam import KAISER_BETA
from labcal.dsp.spectrum import bin_ranges_m
from labcal.errors import InputError
from labcal.model.chirp import Waveform, tx_delays_in_loops
from labcal.model.echo import directions_of
from labcal.processing.beam_former import BeamFormer, Line
from labcal.processing.detection import Target, detect
from labcal.processing.range_doppler import (
    amplitudes_at_speed,
    centring,
    doppler_into,
    fft_in_place,
    turn_taking,
    velocities_m_per_s,
    velocity_span_m_per_s,
)
from labcal.results.calibration import Calibration

MAX_AZIMUTHS = 4096
# On a shorter line, the usual taper would leave little but the middle channels.
_LONG_LINE_ELEMENTS, _SHORT_LINE_BETA = 32, 4.0
_CACHED_SAMPLES = 2**16


class Processor:
    """Made once from a calibration and a waveform, and then given one raw frame after another.

    A frame is (loop, tx, rx, sample), with the transmitters in hardware order: all of them, or only those
    that send. The axes are `ranges_m`, `velocities_m_per_s` (positive away) and `azimuths_deg` (positive
    toward +x). By default the azimuths are an FFT's, which is quickest. The cube is right near
    `elevation_deg`, and has a Kaiser taper: by default of 9, or of 4 on a line of under 32 elements.
    """

    def __init__(
        self,
        calibration: Calibration,
        waveform: Waveform,
        *,
        azimuths_deg: ArrayLike | None = None,
        elevation_deg: float = 0.0,
        kaiser_beta: float | None = None,
    ) -> None:
        chirp, known = waveform.chirp, calibration.channels.known
        self._senders = sorted(set(waveform.tx_order))
        if len(self._senders) != len(waveform.tx_order) or not {*self._senders} <= {*range(len(known))}:
            raise InputError(
                f"The waveform's tx_order is {waveform.tx_order}, but each of this board's {len(known)} "
                "transmitters may send once in a loop. Count them from 0."
            )
        self.calibration, self.waveform, self.elevation_deg = calibration, waveform, elevation_deg
        self._response = calibration.bin_response(chirp)
        self._live = known & np.isin(np.arange(len(known)), self._senders)[:, None]
        self._line = Line.of(self._response.array, self._live)
        self.ranges_m, self.velocities_m_per_s = bin_ranges_m(chirp), velocities_m_per_s(waveform)
        if azimuths_deg is None:
            azimuths_deg = np.degrees(np.arcsin(self._line.usual_sines(chirp)))
        self.azimuths_deg = np.array(azimuths_deg, float)
        if self.azimuths_deg.ndim != 1 or not 1 <= self.azimuths_deg.size <= MAX_AZIMUTHS:
            raise InputError(f"Give the azimuths as one list of 1 to {MAX_AZIMUTHS} angles in degrees.")
        directions_of(self.azimuths_deg, elevation_deg)
        usual_beta = KAISER_BETA if len(self._line.places_m) >= _LONG_LINE_ELEMENTS else _SHORT_LINE_BETA
        self.kaiser_beta = usual_beta if kaiser_beta is None else kaiser_beta
        window = hann(chirp.n_samples)
        self._correction = calibration.correction(chirp) * (window / window.sum()).astype(np.float32)
        self._windows, self._turns = _slow_time(waveform, len(known))

    def cells(self, frame: ComplexArray) -> ComplexArray:
        """(velocity, tx, rx, range), free of leakage, channel errors and the transmitters' turns.

        Patterns and curvature are left in, so the noise stays independent: `steering` has them.
        The transmitters are those of the frame, and channels that were not calibrated are zero.
        """
        frame = self._checked(frame)
        cells = np.zeros((*frame.shape[1:3], len(frame), frame.shape[3]), np.complex64)
        for tx, receivers, block in self._transformed(frame, self._live):
            cells[self._row_of(tx, frame), receivers] = block * self._turns[tx, :, None]
        return np.moveaxis(cells, 2, 0)

    def cube(self, frame: ComplexArray) -> ComplexArray:
        """(velocity, azimuth, range), calibrated and focused at every range. An echo of amplitude A reads A.

        It holds within the Doppler limit. For a faster target, see `detect` and `beam`.
        """
        blocks = self._transformed(self._checked(frame), self._line.channels)
        return self._beam_former.cube(blocks, self._turns).transpose(1, 2, 0)

    def steering(
        self,
        range_bin: float,
        velocity_m_per_s: float = 0.0,
        azimuths_deg: ArrayLike | None = None,
        elevations_deg: ArrayLike | None = None,
        *,
        senders_only: bool = False,
    ) -> ComplexArray:
        """What a target reads in the nearest of the `cells`, (*direction, tx, rx), for MUSIC and Capon.

        The bin may be fractional, and the velocity beyond the Doppler limit. The angles are broadcast against
        each other, and default to the cube's. `senders_only` suits frames that hold only those transmitters.
        """
        if not 0 <= range_bin <= len(self.ranges_m) - 1 or not np.isfinite(velocity_m_per_s):
            raise InputError(f"Give a range bin from 0 to {len(self.ranges_m) - 1}, and a velocity in m/s.")
        directions = directions_of(
            self.azimuths_deg if azimuths_deg is None else azimuths_deg,
            self.elevation_deg if elevations_deg is None else elevations_deg,
        )
        range_m, past_bin_m = self.ranges_m[1] * range_bin, self.ranges_m[1] * (range_bin - round(range_bin))
        vectors = self._response.vectors(range_m, directions.reshape(-1, 3), past_bin_m) * self._live
        # The cells are rid of the turns at their own velocity. What was folded away is still in them.
        n_loops, span = self.waveform.n_loops, velocity_span_m_per_s(self.waveform)
        n_folds = (round(n_loops * velocity_m_per_s / span) + n_loops // 2) // n_loops
        folded = n_folds * span if n_loops > 1 else velocity_m_per_s
        vectors = vectors * turn_taking(self.waveform, np.array(folded), len(self._live))
        vectors = vectors.reshape(*directions.shape[:-1], *self._live.shape)
        return np.asarray(vectors[..., self._senders, :] if senders_only else vectors)

    def detect(self, frame: ComplexArray) -> list[Target]:
        """The frame's targets, strongest first, with velocities unfolded."""
        return detect(self._all_channels(frame), self.waveform, self._response.array, response=self._response)

    def beam(self, frame: ComplexArray, range_m: float, velocity_m_per_s: float = 0.0) -> ComplexArray:
        """The cube's line over `azimuths_deg` at exactly this range and velocity, however fast that is."""
        if not 0 <= range_m <= self.ranges_m[-1] or not np.isfinite(velocity_m_per_s):
            raise InputError(f"Give a range from 0 to {self.ranges_m[-1]:.2f} m, and a velocity in m/s.")
        chirp, frame, former = self.waveform.chirp, self._all_channels(frame), self._beam_former
        range_bin, around = (
            round(range_m / self.ranges_m[1]),
            np.zeros((len(self._line.places_m), 3), complex),
        )
        for column, step in zip(around.T, (-1, 0, 1), strict=True):
            at_m = range_m + step * chirp.range_resolution_m
            amplitudes = amplitudes_at_speed(frame, self.waveform, at_m, velocity_m_per_s)
            amplitudes *= np.exp(
                1j * step * chirp.beat_rad_per_m[0] * chirp.range_resolution_m
            )  # As an FFT's.
            np.add.at(column, self._line.element_of, amplitudes * former.shares[..., range_bin])
        return former.beam(around, range_bin)

    @cached_property
    def _beam_former(self) -> BeamFormer:
        aim = self.calibration.aim(self.waveform.chirp, self._line.channels, self.elevation_deg)
        sines = np.sin(np.radians(self.azimuths_deg))
        return BeamFormer(replace(aim, to_plane_waves=True), self._line, sines, self.kaiser_beta)

    def _transformed(
        self, frame: ComplexArray, wanted: BoolArray
    ) -> Iterator[tuple[int, slice, ComplexArray]]:
        """The cells (rx, velocity, range) with the turns left in, in blocks that fit the cache."""
        n_loops, _, n_rx, n_samples = frame.shape
        if self.calibration.iq:
            frame = self.calibration.iq.correct(frame)
        leakage = self._leakage_in(frame)
        scratch = np.empty(
            (max(1, _CACHED_SAMPLES // (n_loops * n_samples)), n_loops, n_samples), np.complex64
        )
        still = slice(
            max(n_loops // 2 - 1, 0), n_loops // 2 + 2
        )  # Hann's window spreads a constant this far.
        spreads = np.fft.fft(self._windows[..., :1], axis=1)[:, still]
        for tx in np.flatnonzero(wanted.any(axis=1)).tolist():
            for first in range(0, n_rx, len(scratch)):
                receivers, block = slice(first, first + len(scratch)), scratch[: n_rx - first]
                doppler_into(block, frame, self._row_of(tx, frame) * n_rx + first, self._windows[tx])
                if leakage is not None:
                    block[:, still] -= spreads[tx] * leakage[tx, receivers, None]
                block *= self._correction[tx, receivers, None]
                fft_in_place(block)
                yield tx, receivers, block

    def _leakage_in(self, frame: ComplexArray) -> ComplexArray | None:
        leakage = self.calibration.leakage
        if not leakage or not leakage.belongs_to(self.waveform.chirp):
            return None
        middle = self._padded(frame[len(frame) // 2])
        return np.asarray(middle - leakage.subtract(middle))

    def _all_channels(self, frame: ComplexArray) -> ComplexArray:
        frame = self._padded(self._checked(frame))
        corrected = self.calibration.without_constant_errors(frame, self.waveform.chirp)
        corrected[:, ~self._live] = 0
        return corrected

    def _padded(self, samples: ComplexArray) -> ComplexArray:
        """With zeros for the transmitters that do not send."""
        if samples.shape[-3] == len(self._live):
            return samples
        padded = np.zeros((*samples.shape[:-3], *self._correction.shape), samples.dtype)
        padded[..., self._senders, :, :] = samples
        return padded

    def _row_of(self, tx: int, frame: ComplexArray) -> int:
        return tx if frame.shape[1] == len(self._live) else self._senders.index(tx)

    def _checked(self, frame: ComplexArray) -> ComplexArray:
        n_tx, n_rx, n_samples = self._correction.shape
        shapes = {(self.waveform.n_loops, count, n_rx, n_samples) for count in (n_tx, len(self._senders))}
        if np.shape(frame) not in shapes:
            raise InputError(
                f"The frame has shape {np.shape(frame)}, but this calibration and waveform need "
                f"(loop, tx, rx, sample) = {' or '.join(map(str, sorted(shapes)))}. Give one frame at a time."
            )
        return np.ascontiguousarray(frame, np.complex64)


def _slow_time(waveform: Waveform, n_tx: int) -> tuple[ComplexArray, ComplexArray]:
    """For each TX, the Doppler FFT's window (loop, sample) and the factor (velocity,) for its turn.

    Both are taken at the moments when that TX sends, so a velocity between two bins comes out right too.
    """
    n_loops, delays = waveform.n_loops, tx_delays_in_loops(waveform.tx_order, n_tx)[:, None]
    windows = np.sin(np.pi * (np.arange(n_loops) + 0.5 + delays) / n_loops) ** 2
    windows = (windows * centring(n_loops) / windows.sum(axis=1, keepdims=True)).astype(np.complex64)
    windows = windows if n_loops % 2 else windows.real
    turns = phasor(-2 * np.pi * delays * (np.arange(n_loops) - n_loops // 2) / n_loops)
    return np.repeat(windows[..., None], waveform.chirp.n_samples, axis=2), turns
