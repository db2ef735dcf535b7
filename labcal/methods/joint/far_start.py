"""Where ff-joint starts: delays, gains, the live channels and the rail's direction, with no iteration."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, at_most, power
from labcal.diagnostics.board import report_dead
from labcal.dsp.spectrum import hann
from labcal.dsp.tones import spectrum_shifts_m
from labcal.methods.joint.observations import Observations
from labcal.methods.joint.redundant_fit import Unknowns
from labcal.model.geometry import AntennaArray
from labcal.results.quality import Findings, UnusableSweep

SCENE_CAUSES = "The scene moved or is too near, or the positions have the wrong scale or unit."
_STARTING_STOPS, _STARTING_BINS = 16, 32
# The rail is taken as mounted unless the other way round is better by this factor.
_REVERSAL_MARGIN = 1.05
_LEAST_COHERENCE = 0.1
# Against the median channel, a live one has this much coherence and this much gain.
_LIVE_COHERENCE, _LIVE_GAIN = 0.4, 0.03
# Noise is read from the quietest bins, away from the band's edges.
_INNER_BAND, _QUIET_SHARE, _FLOOR_QUANTILE = 0.8, 0.3, 0.2
_POWER_ITERATIONS = 3
_SILENCE = 1e-20


@dataclass(frozen=True, eq=False)
class Start:
    """`data` holds the `live` channels alone, with the rail's `direction` (1 or -1) applied."""

    data: Observations
    unknowns: Unknowns
    noise: FloatArray
    live: BoolArray
    direction: int


def find_start(data: Observations, array: AntennaArray, findings: Findings) -> Start:
    level, noise = _mean_spectra(data)
    bias_m = _delays_m(data, level)
    gains, coherence, direction = _gains_and_direction(data, level, bias_m)
    if np.median(coherence) < _LEAST_COHERENCE:
        raise UnusableSweep(
            f"Channels that pass the same point do not see the same scene there. {SCENE_CAUSES}"
        )
    alive = coherence > _LIVE_COHERENCE * np.median(coherence)
    alive &= np.abs(gains) > _LIVE_GAIN * np.median(np.abs(gains))
    live = np.zeros(array.shape, bool)
    live[array.on_line] = alive
    report_dead(array.on_line & ~live, len(alive), findings)

    receivers = np.nonzero(live)[1]
    noise = np.array([np.median(noise[alive][receivers == receiver]) for receiver in receivers])
    data = replace(
        data,
        samples=data.samples if alive.all() else data.samples[:, alive],
        elements=data.elements[alive] - data.elements[alive].min(),
        baselines_m=data.baselines_m[alive],
        steps=direction * data.steps,
    )
    gains = gains[alive] / np.median(np.abs(gains[alive])) * np.sqrt(np.median(noise))
    unknowns = Unknowns(
        log_gains=np.log(gains),
        log_stops=np.zeros(len(data.steps), complex),
        bias_m=bias_m[alive] - bias_m[alive].mean(),
        sine=np.zeros(len(data.bins)),
        sine_squared=np.zeros(len(data.bins)),
    )
    return Start(data, unknowns, noise, live, direction)


def _mean_spectra(data: Observations) -> tuple[FloatArray, FloatArray]:
    """Each channel's power spectrum, oversampled twice, and its noise per bin under the fit's window."""
    window = hann(data.chirp.n_samples).astype(np.float32)
    levels = power(fft.fft(at_most(_STARTING_STOPS, data.samples) * window, 2 * len(window)))
    # A spoiled stop may be loud; the geometric mean does not let it dominate.
    level = np.exp(np.log(levels + _SILENCE).mean(axis=0) + np.euler_gamma)
    overall = level.mean(axis=0)
    inner = np.abs(np.linspace(-1, 1, len(overall))) < _INNER_BAND
    quiet = inner & (overall <= np.quantile(overall[inner], _QUIET_SHARE))
    noise = np.median(levels.mean(axis=0)[:, quiet], axis=1)
    return level, noise * np.sum(data.window**2) / np.sum(window**2)


def _delays_m(data: Observations, level: FloatArray) -> FloatArray:
    """How far each channel's spectrum lies from the mean of all, as in the paper's Algorithm 1."""
    overall, lit = level.mean(axis=0), np.r_[2 * data.bins, 2 * data.bins + 1]
    template = np.zeros(len(overall))
    template[lit] = np.sqrt(overall[lit]) - np.sqrt(np.quantile(overall, _FLOOR_QUANTILE))
    return spectrum_shifts_m(np.sqrt(level), template, data.chirp)


def _gains_and_direction(
    data: Observations, level: FloatArray, bias_m: FloatArray
) -> tuple[ComplexArray, FloatArray, int]:
    strongest = data.bins[np.argsort(-level.mean(axis=0)[2 * data.bins])[:_STARTING_BINS]]
    spectra = replace(data, bins=strongest).spectra(bias_m, np.zeros(len(strongest)))
    spectra /= np.maximum(np.linalg.norm(spectra, axis=(1, 2), keepdims=True), TINY)
    mounted = _agree(spectra, data.points)
    turned = _agree(spectra, replace(data, steps=-data.steps).points)
    is_reversed = _REVERSAL_MARGIN * (1 - np.median(turned[1])) < 1 - np.median(mounted[1])
    return (*turned, -1) if is_reversed else (*mounted, 1)


def _agree(spectra: ComplexArray, points: IntArray) -> tuple[ComplexArray, FloatArray]:
    """Gains from the leading eigenvector of the cross-products at shared points, and each one's coherence."""
    n_channels = points.shape[1]
    placed = np.zeros((n_channels, points.max() + 1, spectra.shape[2]), np.complex64)
    placed[np.arange(n_channels), points] = spectra
    energy = power(placed).sum(axis=2)
    size = np.sqrt(energy.sum(axis=1) + _SILENCE)
    flat = placed.reshape(n_channels, -1) / size[:, None]
    products, shared = flat @ flat.conj().T, (energy / size[:, None] ** 2) @ (energy > 0).T
    np.fill_diagonal(products, 0)
    np.fill_diagonal(shared, 0)
    phases = np.exp(1j * np.angle(np.linalg.eigh(products)[1][:, -1]))
    for _ in range(_POWER_ITERATIONS):
        phases = np.exp(1j * np.angle(products @ phases))
    coherence = np.abs(products @ phases) / np.maximum(np.sqrt(shared * shared.T).sum(axis=1), TINY)
    return phases * size, coherence
