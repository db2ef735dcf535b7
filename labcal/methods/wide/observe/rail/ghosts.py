"""Double bounces, found in the residual so that they can be taken out of the data.

An echo that leaves toward u + e and returns from u - e, with its twin that goes the other way round, looks
like an object at u times cos(k e b), where b is the channel's TX-RX baseline. Dense positions confine it to
one cell, which then counts for little. Few positions smear it over all directions of its range bin.
"""

import numpy as np
from scipy import ndimage

from labcal.arrays import TINY, ComplexArray, FloatArray, power
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.geometry.trajectory import Trajectory
from labcal.methods.wide.observe.rail.scene import SceneFit

_TRIALS_PER_BEAM = 2
# A ghost stands this far over its bin's median, and has this share of the bin's strongest ghost.
_OVER_MEDIAN, _SHARE_OF_STRONGEST = 8.0, 0.1
# Against the bin's direct echoes, anything weaker may be the board's own error.
_LEAST_SHARE_OF_ECHO = 1e-4


def find_ghosts(aperture: Aperture, trajectory: Trajectory, fitted: SceneFit) -> ComplexArray:
    """One step of a matching pursuit: the strongest ghosts that are left, (stop, bin, channel)."""
    half_angles, signatures = _signatures(aperture)
    if not len(half_angles):
        return np.zeros((), np.complex64)
    n_sines, n_bins, n_channels = fitted.beams.shape
    matches = (fitted.beams.reshape(-1, n_channels) @ signatures).reshape(n_sines, n_bins, -1)
    level = power(matches)
    is_possible = np.abs(aperture.sines)[:, None, None] + half_angles < 1
    # The rail's sidelobes are high, so only the best direction for each e is believed, and only if possible.
    best = level.max(axis=0)
    least = np.max(
        [
            _OVER_MEDIAN * np.median(level[::4], axis=(0, 2)),
            _SHARE_OF_STRONGEST * best.max(axis=1),
            _LEAST_SHARE_OF_ECHO * trajectory.used.sum() ** 2 * aperture.on_line.sum() * fitted.bin_echo,
        ],
        axis=0,
    )
    is_ghost = level == ndimage.maximum_filter1d(best, 2 * _TRIALS_PER_BEAM + 1, axis=1)
    matches *= is_ghost & is_possible & (level > least[:, None])

    cells = (matches.reshape(n_sines * n_bins, -1) @ signatures.T).reshape(fitted.beams.shape)
    for (bins, _), channels in zip(aperture.groups, fitted.channels, strict=True):
        cells[:, bins] *= channels[:, None]
    ghosts = np.tensordot(trajectory.by_stop(aperture), cells, 1)
    # They overlap, so each bin's sum is scaled by least squares: <ghosts, residual> / <ghosts, ghosts>.
    scale = power(matches).sum(axis=(0, 2)) / (power(ghosts).sum(axis=(0, 2)) + TINY)
    return np.asarray(ghosts * scale[:, None])


def _signatures(aperture: Aperture) -> tuple[FloatArray, ComplexArray]:
    """Each e that the baselines can tell from zero, and cos(k e b) as unit (channel, e) vectors."""
    turns_rad = aperture.chirp.wavenumber_rad_per_m * aperture.layout.baselines_m[aperture.on_line, 0]
    beam = np.pi / (np.abs(turns_rad).max() + TINY)
    half_angles = np.arange(beam, 1, beam / _TRIALS_PER_BEAM)
    waves = np.cos(np.outer(turns_rad, half_angles))
    signatures = np.zeros((len(aperture.on_line), len(half_angles)))
    signatures[aperture.on_line] = waves - waves.mean(axis=0)  # The scene takes what all channels share.
    return half_angles, (signatures / (np.linalg.norm(signatures, axis=0) + TINY)).astype(np.complex64)
