"""Each channel's constant errors, and the antennas and chips that channels share."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, wrap
from labcal.model.forward import NEPERS_PER_DB
from labcal.model.separable import Split, split_phases, split_values

_RX_PER_CHIP = 4


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    """Three tables, each [tx][rx], with NaN where a channel was not calibrated."""

    phase_rad: FloatArray
    gain_db: FloatArray
    range_bias_m: FloatArray

    @classmethod
    def from_amplitudes(cls, amplitude: ComplexArray, range_bias_m: FloatArray) -> "ChannelErrors":
        """From complex amplitudes at mid-chirp. Zero or NaN marks a channel as unknown."""
        known = np.abs(amplitude) > 0
        amplitude = np.where(known, amplitude, np.nan).astype(complex)
        gain_db = 20 * np.log10(np.abs(amplitude))
        return cls(np.angle(amplitude), gain_db, np.where(known, range_bias_m, np.nan))

    def __repr__(self) -> str:
        return (
            f"ChannelErrors({self.known.sum()} of {self.known.size} known, in tables of {self.known.shape})"
        )

    @property
    def known(self) -> BoolArray:
        return np.asarray(np.isfinite(self.phase_rad + self.gain_db + self.range_bias_m))

    def only(self, kept: BoolArray) -> "ChannelErrors":
        """With the other channels marked as not calibrated."""
        return ChannelErrors(*np.where(kept, [self.phase_rad, self.gain_db, self.range_bias_m], np.nan))

    def split(self) -> tuple[Split, Split, Split]:
        """The TX and RX terms of phase, gain and range bias."""
        return split_phases(self.phase_rad), split_values(self.gain_db), split_values(self.range_bias_m)

    def times(self, logs: ComplexArray) -> "ChannelErrors":
        """Each channel times exp(logs), which are (tx, rx) in nepers + j radians."""
        gain_db = self.gain_db + logs.real / NEPERS_PER_DB
        return ChannelErrors(wrap(self.phase_rad + logs.imag), gain_db, self.range_bias_m)


def as_tables(
    live: BoolArray, phase_rad: FloatArray, nepers: FloatArray, bias_m: FloatArray
) -> ChannelErrors:
    """From one value per live channel."""
    tables = np.full((3, *live.shape), np.nan)
    tables[:, live] = phase_rad, nepers / NEPERS_PER_DB, bias_m
    return ChannelErrors(*tables)


def antennas_of(live: BoolArray) -> FloatArray:
    """(live channel, TX then RX): one where the channel uses that antenna."""
    tx, rx = np.nonzero(live)
    return np.hstack([np.eye(live.shape[0])[tx], np.eye(live.shape[1])[rx]])


def chips_of(live: BoolArray) -> FloatArray:
    """(live channel, chip of the TX then chip of the RX). TI's chips have four receivers each."""
    n_chips = -(-live.shape[1] // _RX_PER_CHIP)
    tx, rx = np.nonzero(live)
    return np.hstack([np.eye(n_chips)[tx * n_chips // len(live)], np.eye(n_chips)[rx // _RX_PER_CHIP]])
