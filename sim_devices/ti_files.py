"""Simulated frames written as the capture board writes them."""

import struct
from pathlib import Path

import numpy as np

from labcal.arrays import ComplexArray
from labcal.model.chirp import Waveform

CHIP_NAMES = ("master", "slave1", "slave2", "slave3")


def write_capture(
    folder: Path,
    frames: ComplexArray,
    waveform: Waveform,
    *,
    start_us: int = 0,
    number: int = 0,
    tail_bytes: int = 0,
) -> None:
    """Quantise (frame, loop, tx, rx, sample) to 16 bits. `tail_bytes` imitates preallocation."""
    folder.mkdir(parents=True, exist_ok=True)
    chirp_bytes = 16 * waveform.chirp.n_samples
    n_chirps = waveform.n_loops * len(waveform.tx_order)
    frame_bytes = chirp_bytes * n_chirps
    for chip, name in enumerate(CHIP_NAMES):
        in_time = frames[:, :, list(waveform.tx_order), 4 * chip : 4 * chip + 4].swapaxes(-1, -2)
        words = np.ascontiguousarray(in_time, np.complex64).view(np.float32)
        with (folder / f"{name}_{number:04}_data.bin").open("wb") as data:
            data.write(np.rint(words).clip(-32768, 32767).astype("<i2").tobytes())
            data.truncate(len(frames) * frame_bytes + tail_bytes)
        index = [b"bckt", struct.pack("<IIIQ", 1, 0, len(frames), len(frames) * frame_bytes)]
        for frame in range(len(frames)):
            time_us = start_us + round(frame * waveform.frame_period_s * 1e6)
            shape = struct.pack("<HHI12xI", chirp_bytes // 2, n_chirps, chirp_bytes, frame_bytes)
            index += [
                b"id",
                struct.pack("<HI", 1, 1 | chip << 8),
                shape,
                struct.pack("<QQ", time_us, frame * frame_bytes),
            ]
        (folder / f"{name}_{number:04}_idx.bin").write_bytes(b"".join(index))
