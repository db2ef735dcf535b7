"""Noticing when samples contradict their configuration. A wrong layout has just the same file size."""

from dataclasses import replace

import numpy as np

from drivers.formats.captures.base import Capture
from drivers.formats.captures.dca1000 import DcaCapture, decode_chirps, words_per_chirp
from drivers.formats.captures.dca_stream import DcaStream
from drivers.formats.configs.radar_config import Layout
from labcal.arrays import ComplexArray, FloatArray, IntArray, power
from labcal.dsp.spectrum import hann

_SAMPLE_BYTES = 2**19
_CLEARLY_TIDIER_NATS = 0.25


def mean_spectrum(chirps: ComplexArray) -> FloatArray:
    """Hann-windowed power, averaged over everything but the samples."""
    n_samples = chirps.shape[-1]
    return np.asarray(power(np.fft.fft(chirps * hann(n_samples))).reshape(-1, n_samples).mean(axis=0))


def first_words(stream: DcaStream) -> IntArray:
    return np.frombuffer(stream.read(0, min(stream.size, _SAMPLE_BYTES) // 2 * 2), "<i2")


def is_offset_binary(words: IntArray) -> bool:
    return bool(len(words) and (words ^ np.int16(-(2**15))).std() < 0.3 * words.std())


def untidiness(words: IntArray, layout: Layout, n_samples: int) -> float:
    """The spectrum's entropy: mixing receivers or I and Q into time spreads each echo over several bins."""
    size = words_per_chirp(layout, n_samples)
    if len(words) < size or size % 4:
        return np.inf
    share = mean_spectrum(decode_chirps(words[: len(words) // size * size], layout, n_samples)) + 1e-9
    share /= share.sum()
    return float(-np.sum(share * np.log(share)))


def layout_doubts(capture: Capture) -> list[str]:
    layout, n_samples = capture.config.layout, capture.config.waveform.chirp.n_samples
    if isinstance(capture, DcaCapture):
        words = first_words(capture.stream)
        if is_offset_binary(words) != layout.offset_binary:
            setting = f"offset_binary: {str(not layout.offset_binary).lower()}"
            return [
                f"Read as configured, the samples sit at full scale. The likely setting is {setting} "
                "(offset binary)."
            ]
        other = replace(layout, n_lanes=2 if layout.n_lanes == 4 else 4)
        if untidiness(words, other, n_samples) < untidiness(words, layout, n_samples) - _CLEARLY_TIDIER_NATS:
            return [
                f"The samples make more sense as {other.n_lanes} lanes than as {layout.n_lanes}. Check the "
                "lane count."
            ]
    level = mean_spectrum(next(capture.blocks(capture.settled_frames)))
    near, far = slice(1, 7), slice(7, n_samples // 2)
    mirrored = np.roll(level[::-1], 1)
    if (
        layout.is_complex
        and mirrored[near].sum() > level[near].sum()
        and mirrored[far].sum() > 2 * level[far].sum()
    ):
        setting = f"iq_swap: {str(not layout.iq_swap).lower()}"
        return [
            "The echoes lie at negative frequencies, so I and Q seem swapped. The likely setting is "
            f"{setting}."
        ]
    return []
