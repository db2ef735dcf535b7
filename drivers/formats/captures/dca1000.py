"""Single-chip captures from a DCA1000: no header, and a layout that depends on the lanes."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from drivers.formats.captures.base import Capture, CaptureFormat, CaptureRequest, sign_extended
from drivers.formats.captures.dca_stream import DcaStream
from drivers.formats.configs.radar_config import RX_PER_CHIP, Layout, RadarConfig
from labcal import InputError
from labcal.arrays import ComplexArray, IntArray


def words_per_chirp(layout: Layout, n_samples: int) -> int:
    """Four lanes always carry four receivers' worth, the unused ones as zeros."""
    n_slots = RX_PER_CHIP if layout.n_lanes == 4 and not layout.offset_binary else layout.rx_mask.bit_count()
    return n_samples * n_slots * (2 if layout.is_complex else 1)


def decode_chirps(words: IntArray, layout: Layout, n_samples: int) -> ComplexArray:
    """Whole chirps of int16 words to (chirp, enabled rx, sample)."""
    n_rx, n_parts = layout.rx_mask.bit_count(), 2 if layout.is_complex else 1
    words = words ^ np.int16(-(2**15)) if layout.offset_binary else sign_extended(words, layout.adc_bits)
    if layout.offset_binary:
        parts = words.reshape(-1, n_samples, n_rx, n_parts).transpose(3, 0, 2, 1)
    elif layout.n_lanes == 4:
        parts = words.reshape(-1, n_samples, n_parts, RX_PER_CHIP)[..., :n_rx].transpose(2, 0, 3, 1)
    elif layout.is_complex:  # Samples go in pairs, I0 I1 Q0 Q1.
        parts = words.reshape(-1, 2, 2).swapaxes(0, 1).reshape(2, -1, n_rx, n_samples)
    else:
        parts = words.reshape(1, -1, n_rx, n_samples)
    chirps = np.zeros(parts.shape[1:], np.complex64)
    chirps.real = parts[-1 if layout.iq_swap else 0]
    if layout.is_complex:
        chirps.imag = parts[0 if layout.iq_swap else 1]
    return chirps


class DcaCapture(Capture):
    finds_own_gaps = True

    def __init__(self, path: Path, config: RadarConfig, n_tx: int) -> None:
        waveform, layout = config.waveform, config.layout
        if layout.n_chips > 1:
            raise InputError(
                f"{path} is a single-chip capture, but its configuration is a cascade's. Check --config."
            )
        if (
            layout.n_lanes != 4
            and layout.is_complex
            and waveform.chirp.n_samples * layout.rx_mask.bit_count() % 2
        ):
            raise InputError(
                f"Two lanes carry samples in pairs, so {path} cannot hold an odd number a chirp."
            )
        self.stream = DcaStream(path)
        quads = np.frombuffer(self.stream.read(0, 4096), "<i2").reshape(-1, 4)
        # An AWR2944 with the card in four-lane mode fills two words of every four.
        self._half_filled = not layout.is_complex and np.mean(quads[:, 2:] == -1) > 0.9
        self.loop_bytes = 2 * words_per_chirp(layout, waveform.chirp.n_samples) * len(waveform.tx_order)
        self.loop_bytes *= 2 if self._half_filled and layout.n_lanes != 4 else 1
        frame_bytes = self.loop_bytes * waveform.n_loops
        n_frames, spare_bytes = divmod(self.stream.size, frame_bytes)
        if not n_frames:
            raise InputError(
                f"{path} holds {self.stream.size} bytes, less than one frame of {frame_bytes}. "
                "The copy was cut short, or the configuration is not the one recorded."
            )
        super().__init__(path, config, n_frames, (n_tx, RX_PER_CHIP))
        for start, end in self.stream.gaps + self._zero_filled(n_frames * waveform.n_loops):
            self.damaged_frames.update(
                range(start // frame_bytes, min((end - 1) // frame_bytes + 1, n_frames))
            )
        if self.damaged_frames:
            numbers = ", ".join(map(str, sorted(self.damaged_frames)[:10]))
            self.warnings.append(
                f"Packets were lost, or zero-filled, in {len(self.damaged_frames)} frame(s), which are "
                f"left out: {numbers}."
            )
        if spare_bytes:
            self.warnings.append(
                f"The last frame is cut ({spare_bytes} of {frame_bytes} bytes) and left out. "
                "If the recording was not interrupted, the configuration is wrong."
            )
        if 0 < waveform.n_frames < n_frames:
            self.warnings.append(
                f"It holds {n_frames} frames, and its configuration asks for {waveform.n_frames}. Unless "
                "the radar was started more than once, the configuration is wrong."
            )

    def _zero_filled(self, n_loops: int) -> list[tuple[int, int]]:
        """Zeros that return in every loop are a dead receiver's. The others stand for lost packets."""
        runs = self.stream.zero_runs()
        places = Counter((start % self.loop_bytes, end - start) for start, end in runs)
        dead = {place for place, count in places.items() if count > max(n_loops / 2, 1)}
        return [(start, end) for start, end in runs if (start % self.loop_bytes, end - start) not in dead]

    def _read(self, frame: int, loops: range) -> ComplexArray:
        waveform, layout = self.config.waveform, self.config.layout
        offset = (frame * waveform.n_loops + loops.start) * self.loop_bytes
        words = np.frombuffer(self.stream.read(offset, len(loops) * self.loop_bytes), "<i2")
        if self._half_filled and layout.n_lanes != 4:
            words = words.reshape(-1, 4)[:, :2].ravel()
        chirps = decode_chirps(words, layout, waveform.chirp.n_samples)
        return self._by_transmitter(chirps.reshape(len(loops), -1, *chirps.shape[1:]))


def _open(asked: CaptureRequest) -> Capture:
    config = asked.config()
    return DcaCapture(
        asked.file, config, asked.shape[0] if asked.shape else max(config.waveform.tx_order) + 1
    )


DCA1000 = CaptureFormat(file_name=re.compile(r".*\.bin", re.IGNORECASE), open=_open)
