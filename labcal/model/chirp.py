"""One linear FMCW chirp, and the frame of chirps that the transmitters send in turn.

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

import math
from dataclasses import dataclass

import numpy as np

from labcal.arrays import FloatArray
from labcal.errors import InputError

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
MAX_SAMPLES = 16_384


def beat_rad_per_m(offsets_hz: FloatArray) -> FloatArray:
    """How far an echo's phase turns over this change of frequency, per metre of range."""
    return 4 * np.pi * offsets_hz / SPEED_OF_LIGHT_M_PER_S


def tx_delays_in_loops(tx_order: tuple[int, ...], n_tx: int) -> FloatArray:
    """When each TX sends, counted from the middle of its loop. Zero for one that does not send."""
    n_slots, delays = len(tx_order), np.zeros(n_tx)
    delays[list(tx_order)] = (np.arange(n_slots) - (n_slots - 1) / 2) / n_slots
    return delays


@dataclass(frozen=True, slots=True, kw_only=True)
class Chirp:
    """A rising ramp. Sampling begins `adc_start_s` after the ramp leaves `start_frequency_hz`."""

    start_frequency_hz: float
    slope_hz_per_s: float
    sample_rate_hz: float
    n_samples: int
    adc_start_s: float = 0.0

    def __post_init__(self) -> None:
        limits = {
            "start_frequency_hz": (1e9, 1e12),
            "slope_hz_per_s": (1e8, 1e16),
            "sample_rate_hz": (1e3, 1e10),
            "n_samples": (16, MAX_SAMPLES),
            "adc_start_s": (0, 1e-2),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"The chirp's {name} is {getattr(self, name):g}, outside {low:g} to {high:g}. "
                    "Check its sign and unit."
                )

    @property
    def frequencies_hz(self) -> FloatArray:
        """The frequency being transmitted at each sample."""
        times_s = self.adc_start_s + np.arange(self.n_samples) / self.sample_rate_hz
        return self.start_frequency_hz + self.slope_hz_per_s * times_s

    @property
    def reference_frequency_hz(self) -> float:
        """The middle of the sampled sweep, to which all phases refer."""
        middle_s = self.adc_start_s + (self.n_samples - 1) / 2 / self.sample_rate_hz
        return self.start_frequency_hz + self.slope_hz_per_s * middle_s

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_PER_S / self.reference_frequency_hz

    @property
    def wavenumber_rad_per_m(self) -> float:
        return 2 * math.pi / self.wavelength_m

    @property
    def beat_rad_per_m(self) -> FloatArray:
        """Each sample's phase against mid-chirp, per metre of range: R = c f / 2K, (27) corrected."""
        return beat_rad_per_m(self.frequencies_hz - self.reference_frequency_hz)

    @property
    def bandwidth_hz(self) -> float:
        return self.slope_hz_per_s * self.n_samples / self.sample_rate_hz

    @property
    def range_resolution_m(self) -> float:
        return SPEED_OF_LIGHT_M_PER_S / (2 * self.bandwidth_hz)

    @property
    def max_range_m(self) -> float:
        """The range whose beat frequency equals the (complex) sample rate."""
        return self.n_samples * self.range_resolution_m

    def echo_phase_rad(self, path_m: FloatArray) -> FloatArray:
        """An echo's phase at mid-chirp for a two-way path: (20), with the residual video phase."""
        delay_s = path_m / SPEED_OF_LIGHT_M_PER_S
        return 2 * np.pi * delay_s * (self.reference_frequency_hz - self.slope_hz_per_s * delay_s / 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Waveform:
    """What the radar sends in one capture. `tx_order` gives the TX of each slot, counted from 0."""

    chirp: Chirp
    tx_order: tuple[int, ...]
    n_loops: int
    n_frames: int
    idle_s: float
    ramp_end_s: float
    frame_period_s: float
    rx_gain_db: float = 48.0

    @classmethod
    def of_one_loop(cls, chirp: Chirp, n_tx: int) -> "Waveform":
        """For still scenes, where the timing does not matter."""
        ramp_s = chirp.adc_start_s + chirp.n_samples / chirp.sample_rate_hz
        return cls(
            chirp=chirp,
            tx_order=tuple(range(n_tx)),
            n_loops=1,
            n_frames=1,
            idle_s=0,
            ramp_end_s=ramp_s,
            frame_period_s=0,
        )

    @property
    def chirp_period_s(self) -> float:
        return self.idle_s + self.ramp_end_s

    @property
    def loop_period_s(self) -> float:
        return len(self.tx_order) * self.chirp_period_s

    def tx_delays_s(self, n_tx: int) -> FloatArray:
        """When each TX sends, from the middle of the loop; 0 for one that does not."""
        return tx_delays_in_loops(self.tx_order, n_tx) * self.loop_period_s
