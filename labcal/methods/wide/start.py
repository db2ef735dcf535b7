"""Where wide starts: a gain and a delay per channel, and the rail's direction, from any positions."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, at_most, phasor, power
from labcal.dsp.spectrum import range_profile
from labcal.methods.scene_start import SILENCE, common_phases, delays_m, lit_bins, live_channels, mean_spectra
from labcal.methods.wide.view import View, window_of
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

_MAX_BINS, _STARTING_BINS, _PROFILE_STOPS = 160, 24, 16
# Near boresight the patterns are small, and a wrong speed does little.
_STARTING_SINE = 0.6
_REVERSAL_MARGIN = 1.05


@dataclass(frozen=True, eq=False)
class Start:
    """`gains` and `bias_m` are the line's, dead channels included."""

    gains: ComplexArray
    bias_m: FloatArray
    live: BoolArray
    ranked_bins: IntArray
    direction: int


def find_start(sweep: Sweep, nearest_m: float, findings: Findings) -> Start:
    array, chirp = sweep.array, sweep.chirp
    samples = at_most(_PROFILE_STOPS, sweep.samples)[:, array.on_line]
    bins, _ = lit_bins(range_profile(samples[:, None], chirp), chirp, nearest_m)
    level, _ = mean_spectra(samples, window_of(chirp))
    bias_m = delays_m(level, bins, chirp)
    strongest = bins[np.argsort(-level.mean(axis=0)[2 * bins])]

    views = [View(sweep, array.on_line, strongest[:_STARTING_BINS], direction) for direction in (1, -1)]
    spectra = views[0].spectra(1j * np.outer(bias_m, chirp.beat_rad_per_m)).transpose(1, 2, 0).copy()
    mounted, turned = (_agree(view, spectra) for view in views)
    is_reversed = turned[2] > _REVERSAL_MARGIN * mounted[2]
    gains, coherence, _ = turned if is_reversed else mounted
    live = live_channels(gains, coherence, array, findings)
    return Start(gains, bias_m, live, strongest[:_MAX_BINS], -1 if is_reversed else 1)


def _agree(view: View, spectra: ComplexArray) -> tuple[ComplexArray, FloatArray, float]:
    """Gains, coherence and the total agreement. Two channels' beams along the rail differ only by a gain."""
    near = np.abs(view.sines) < _STARTING_SINE
    # Every bin and every stop counts alike, however loud.
    spectra = spectra / np.sqrt(power(spectra).mean(axis=(1, 2), keepdims=True) + TINY)
    spectra /= np.sqrt(power(spectra).mean(axis=(0, 1), keepdims=True) + TINY)
    steering = phasor(view.by_channel_rad(float(np.median(view.ranges_m)))[near].T)
    beams = (spectra.reshape(-1, spectra.shape[2]) @ view.by_stop[:, near].conj()).reshape(
        len(spectra), *steering.shape
    )
    flat = (beams * steering.conj()).swapaxes(0, 1).reshape(len(steering), -1)
    size = np.sqrt(power(flat).sum(axis=1) + SILENCE)
    products = flat @ flat.conj().T / np.outer(size, size)
    # With few stops most pairs share little, so coherence is measured against what each product does reach.
    phases, coherence = common_phases(products, np.abs(products))
    return phases * size, coherence, float((phases.conj() @ products @ phases).real)
