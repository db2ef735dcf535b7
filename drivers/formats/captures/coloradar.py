"""`frame_N.bin`: ColoRadar's, with antennas sorted by position, or mmwave-repack's, with the TX as sent."""

import re
from pathlib import Path

import numpy as np

from drivers.formats.captures.base import Capture, CaptureFormat
from drivers.formats.configs.radar_config import RadarConfig
from labcal import InputError
from labcal.arrays import ComplexArray

FRAME_FILE = re.compile(r"frame_(\d+)\.bin", re.IGNORECASE)
# The hardware TX and RX of each row and column, for the cascade and for the single chip.
ANTENNA_ORDER = {
    (12, 16): np.ix_([11, 10, 9, 2, 1, 0, 8, 7, 6, 5, 4, 3], np.r_[12:16, 0:4, 8:12, 4:8]),
    (3, 4): np.ix_([0, 2, 1], range(4)),
}


class ColoRadarCapture(Capture):
    """One `frame_N.bin`, or a folder of them: int16 (tx, rx, loop, sample, 2)."""

    def __init__(self, path: Path, config: RadarConfig) -> None:
        files = path.iterdir() if path.is_dir() else [path]
        numbered = sorted(
            (int(match[1]), file) for file in files if (match := FRAME_FILE.fullmatch(file.name))
        )
        self._files = [file for _, file in numbered]
        super().__init__(path, config, len(self._files), (12, 16) if config.layout.n_chips > 1 else (3, 4))
        n_rows = len(config.waveform.tx_order) if config.frame_order == "repack" else self.shape[0]
        self._in_file = (n_rows, self.shape[1], config.waveform.n_loops, config.waveform.chirp.n_samples, 2)
        if config.frame_order is None:
            raise InputError(
                f"{path} may be ColoRadar's or mmwave-repack's, whose TX orders differ. Give ColoRadar's "
                "waveform_cfg.txt or mmwave-cli's TOML as --config, or put frame_order: coloradar (or "
                "repack) in the YAML."
            )
        for file in self._files:
            if self.shape not in ANTENNA_ORDER or file.stat().st_size != 2 * np.prod(self._in_file):
                raise InputError(
                    f"{file} has {file.stat().st_size} bytes, not the {2 * np.prod(self._in_file)} of a "
                    f"ColoRadar frame of {self._in_file}. Give its waveform_cfg.txt with --config."
                )

    def _read(self, frame: int, loops: range) -> ComplexArray:
        words = np.memmap(self._files[frame], "<i2", "r", shape=self._in_file)[:, :, loops.start : loops.stop]
        samples = np.zeros((len(loops), *self.shape, self._in_file[3]), np.complex64)
        tx, rx = ANTENNA_ORDER[self.shape]
        if self.config.frame_order == "repack":
            tx = np.array(self.config.waveform.tx_order)[:, None]
        samples[:, tx, rx] = np.moveaxis(words[..., 0] + 1j * words[..., 1], 2, 0)
        return samples


COLORADAR_FRAMES = CaptureFormat(
    file_name=FRAME_FILE, open=lambda asked: ColoRadarCapture(asked.path, asked.config()), fills_folder=True
)
