"""A sweep cut into cells, each one range bin in one narrow sector, and every channel's error in each."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from labcal.arrays import TINY, ComplexArray, FloatArray, phasor, power, without_line
from labcal.diagnostics.validation.scene import RailScene

_SECTOR_EDGES = np.linspace(-0.94, 0.94, 48)
_RIDGE = 3e-3
# A cell whose ratios are noisier than this, 13 degrees in phase, is left out.
_MOST_VARIANCE = 0.1
# A cell with less than this share of its bin's strongest may be only a sidelobe, with that one's errors.
_LEAST_SHARE = 0.02
_UP_SINES = np.linspace(-0.5, 0.5, 401)
_BINS_PER_TRIAL = 8


@dataclass(frozen=True, eq=False)
class Cells:
    """`ratios` are (cell, live channel): what the channel reads of the cell, over what the line does.

    The cell's elevation is taken out of them, where the array has other rows to tell it. `variances` are the
    ratios', from all else that is left at that range. `misfit` is the share of the line's echoes that no
    still scene explains, and `sensitivity` the share of a channel's error that shows in its ratio.
    """

    ranges_m: FloatArray
    sines: FloatArray
    up_sines: FloatArray
    ratios: ComplexArray
    variances: FloatArray
    misfit: float
    sensitivity: float


def cells_of(scene: RailScene) -> Cells:
    line, weights, by_stop = scene.on_line, scene.stop_weights, scene.by_stop
    members = np.digitize(scene.sines, _SECTOR_EDGES) == np.arange(1, len(_SECTOR_EDGES))[:, None]
    sectors, of_stops = members.astype(np.float32), (by_stop.conj().T * weights) @ by_stop
    rows, left_powers, absorbed = [], [], []
    for number, (spectrum, range_m) in enumerate(zip(scene.spectra, scene.ranges_m, strict=True)):
        by_channel = scene.by_channel(range_m)
        normal = of_stops * (by_channel[:, line].conj() @ by_channel[:, line].T)
        normal[np.diag_indices_from(normal)] *= 1 + _RIDGE
        factor = linalg.cho_factor(normal)
        summed = scene.beams(spectrum, by_channel)[:, line].sum(axis=1)
        waves = linalg.cho_solve(factor, summed)
        model = by_stop @ (waves[:, None] * by_channel)
        left = spectrum - model
        left_powers.append(weights @ power(left[:, line]).mean(axis=1))

        # ratio = 1 + <cell's model, left> / <cell's model, model>
        shares = (waves.conj() * summed).real / line.sum()
        energies, noise = sectors @ shares, left_powers[-1] / weights.sum()
        clear = (energies * _MOST_VARIANCE > noise) & (energies > _LEAST_SHARE * energies.max())
        ratios = 1 + (sectors[clear] * waves.conj()) @ scene.beams(left, by_channel) / energies[clear, None]
        sines = sectors[clear] @ (np.abs(shares) * scene.sines) / (sectors[clear] @ np.abs(shares))
        rows.append((np.full(clear.sum(), range_m), sines, ratios, noise / energies[clear]))

        if number % _BINS_PER_TRIAL == 0:  # A trial error shows how much the scene's fit takes for its own.
            trial = model * _trial_errors(scene, number)
            pull = scene.beams(trial, by_channel).sum(axis=1)
            taken = (pull.conj() @ linalg.cho_solve(factor, pull)).real
            absorbed.append(taken / (weights @ power(trial).sum(axis=1) + TINY))

    ranges_m, sines, ratios, variances = map(np.concatenate, zip(*rows, strict=True))
    up_sines, ratios = _levelled(scene, ratios)
    misfit = np.sum(left_powers) / (np.sum(power(scene.spectra[..., line]).mean(axis=2) @ weights) + TINY)
    return Cells(ranges_m, sines, up_sines, ratios, variances, float(misfit), 1 - float(np.mean(absorbed)))


def _trial_errors(scene: RailScene, seed: int) -> FloatArray:
    """A TX term plus an RX term on the line's channels. Like a measured error, it has no mean and no tilt."""
    rng, line = np.random.default_rng(seed), scene.on_line
    errors = np.add.outer(*(rng.standard_normal(count, np.float32) for count in scene.live.shape))[scene.live]
    errors[line] = without_line(errors[line], scene.midpoints_m[line, 0])
    return np.asarray(errors * line)


def _levelled(scene: RailScene, ratios: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    if scene.on_line.all():
        return np.zeros(len(ratios)), ratios
    heights_m = scene.midpoints_m[:, 1] - scene.midpoints_m[scene.on_line, 1].mean()
    undo = phasor(2 * scene.sweep.chirp.wavenumber_rad_per_m * np.outer(_UP_SINES, heights_m))
    best = (ratios @ undo.T).real.argmax(axis=1)
    return _UP_SINES[best], ratios * undo[best]
