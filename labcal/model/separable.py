"""The split of channel errors into one term per TX and one per RX, (44)-(47).

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, wrap


@dataclass(frozen=True, eq=False)
class Split:
    """TX terms of mean zero and RX terms that carry the common part. NaN where there were no data."""

    tx: FloatArray
    rx: FloatArray
    residual: FloatArray

    @property
    def fitted(self) -> FloatArray:
        return np.asarray(self.tx[:, None] + self.rx)


def split_values(values: FloatArray) -> Split:
    """(44) and (46): row and column means, as a least-squares fit so that gaps (NaN) do no harm."""
    n_tx, n_rx = values.shape
    known = np.isfinite(values)
    if not known.any():
        return Split(np.full(n_tx, np.nan), np.full(n_rx, np.nan), values)
    rows, columns = np.nonzero(known)
    design = np.hstack([np.eye(n_tx)[rows], np.eye(n_rx)[columns]])
    terms = np.linalg.lstsq(design, values[known], rcond=None)[0]
    terms[~design.any(axis=0)] = np.nan
    common = np.nanmean(terms[:n_tx])
    tx, rx = terms[:n_tx] - common, terms[n_tx:] + common
    return Split(tx, rx, values - tx[:, None] - rx)


def split_phases(phase_rad: FloatArray) -> Split:
    """(45) and (47), corrected: means of wrapped phases are meaningless, so fit the phasors.

    The leading singular vectors unwrap the table; least squares then finishes the job.
    """
    left, _, right = np.linalg.svd(np.nan_to_num(np.exp(1j * phase_rad)))
    rough_tx, rough_rx = np.angle(left[:, 0]), np.angle(right[0])
    fine = split_values(wrap(phase_rad - rough_tx[:, None] - rough_rx))
    tx, rx = rough_tx + fine.tx, rough_rx + fine.rx
    common = np.angle(np.nansum(np.exp(1j * tx)))
    return Split(wrap(tx - common), wrap(rx + common), wrap(fine.residual))


def chip_phases(turns: ComplexArray, chips: FloatArray) -> FloatArray:
    """The phase of each chip's TX and RX that best gives these channels' phases.

    `chips` is from `chips_of`.
    """
    of_tx, of_rx = np.split(chips, 2, axis=1)
    left, _, right = np.linalg.svd(of_tx.T * np.exp(1j * np.angle(turns)) @ of_rx)
    return np.asarray(np.angle(np.r_[left[:, 0], right[0]]))


def separable_logs(gains: ComplexArray, live: BoolArray) -> ComplexArray:
    """Per live channel, its TX's term plus its RX's. An antenna of which no gain is known gets none."""
    known = np.where(live, gains, np.nan)
    levels, phases = split_values(np.log(np.abs(known) + TINY)), split_phases(np.angle(known))
    tx = np.nan_to_num(levels.tx) + 1j * np.nan_to_num(phases.tx)
    rx = np.nan_to_num(levels.rx - np.nanmean(levels.rx)) + 1j * np.nan_to_num(phases.rx)
    return np.asarray(np.add.outer(tx, rx)[live])
