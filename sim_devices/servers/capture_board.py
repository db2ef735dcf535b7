"""The cascade behind both of its control links: it records the world to a simulated SSD."""

import os
import tempfile
import threading
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from labcal.model.chirp import Chirp, Waveform
from sim_devices.ti_files import write_stream
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan
from sim_devices.world.long_recording import LongRecording
from sim_devices.world.motor import Motor
from sim_devices.world.transmitter import Transmitter
from sim_devices.world.world import World

# As logged on real boards.
ARM_S = 0.4
START_CHIP_S = 0.45
STOP_RECORD_S = 1.7
COMMAND_S = 0.12
FREQUENCY_CODE_HZ = 3.6e9 / 2**26
SLOPE_CODE_HZ_PER_S = FREQUENCY_CODE_HZ * 9e8
_PREALLOCATED_TAIL_BYTES = 8 * 2**20
_PREALLOCATED_BYTES = 2047 * 2**20
_ROOT_FREE_BYTES, _TRACE_BYTES = 400 * 10**6, 600 * 10**3
_LATE_PERIODS = 0.8
_CSI2_BITS_PER_S = 4 * 600e6


class Profile(NamedTuple):
    """A ramp as a chip was told it, over either link. It may be one that the chip refuses."""

    start_hz: float
    slope_hz_per_s: float
    idle_s: float
    adc_start_s: float
    ramp_s: float
    n_samples: int
    rate_hz: float
    gain_db: int

    @property
    def error(self) -> int:
        """The chip's error code, or 0."""
        lowest_hz, highest_hz = sorted((self.start_hz, self.start_hz + self.slope_hz_per_s * self.ramp_s))
        checks = {
            36: 75.9999e9 <= self.start_hz <= 81e9,
            38: self.idle_s > 0.999e-6,
            39: self.adc_start_s < 40.955e-6,
            46: any(
                low - 1e3 <= lowest_hz and highest_hz <= high for low, high in ((76e9, 78e9), (77e9, 81e9))
            ),
            48: 16 <= self.n_samples <= 1024,
            49: 2e6 <= self.rate_hz <= 22.5e6,
            41: self.adc_start_s + self.n_samples / max(self.rate_hz, 1) <= self.ramp_s + 1e-12,
            52: self.gain_db in range(32, 53, 2),
            5: 0 < self.slope_hz_per_s <= 100.03e12
            and self.idle_s + self.ramp_s > max(13e-6, 128 * self.n_samples / _CSI2_BITS_PER_S) - 1e-12,
        }
        return next((code for code, passed in checks.items() if not passed), 0)

    def waveform(self, tx_order: tuple[int, ...], n_loops: int, n_frames: int, period_s: float) -> Waveform:
        return Waveform(
            chirp=Chirp(
                start_frequency_hz=self.start_hz,
                slope_hz_per_s=self.slope_hz_per_s,
                sample_rate_hz=self.rate_hz,
                n_samples=self.n_samples,
                adc_start_s=self.adc_start_s,
            ),
            tx_order=tx_order,
            n_loops=n_loops,
            n_frames=n_frames,
            idle_s=self.idle_s,
            ramp_end_s=self.ramp_s,
            frame_period_s=period_s,
            rx_gain_db=self.gain_db,
        )


def frame_error(n_chirps: int, n_loops: int, chirp_period_s: float, period_s: float) -> int:
    checks = {
        77: 1 <= n_loops <= 255,
        79: 300e-6 <= period_s <= 1.342,
        80: n_chirps * n_loops * chirp_period_s < period_s,
    }
    return next((code for code, passed in checks.items() if not passed), 0)


class CaptureBoard(Transmitter):
    def __init__(self, world: World, motor: Motor, clock: Clock, faults: FaultPlan, ssd: Path) -> None:
        super().__init__(world, motor, clock, faults)
        self._ssd = ssd
        self.is_armed = self.is_first_silicon = False
        self.ssd_bytes = 480 * 10**9
        self.root_free_bytes = 0 if faults.strikes("full_root") else _ROOT_FREE_BYTES
        self._padded: set[Path] = set()
        self._write: tuple[Path, threading.Thread] | None = None
        self._long: LongRecording | None = None

    def local_path(self, remote: str) -> Path:
        """Raises ValueError for anything outside /mnt/ssd."""
        parts = PurePosixPath(remote).relative_to("/mnt/ssd").parts
        if ".." in parts or any(mark in remote for mark in "\\:"):
            raise ValueError(remote)
        return self._ssd.joinpath(*parts)

    def free_bytes(self) -> int:
        """A preallocated file counts in full, though only a token of its padding is really written."""
        files = (path for path in self._ssd.rglob("*.bin") if path.is_file())
        used = sum(_PREALLOCATED_BYTES if path in self._padded else path.stat().st_size for path in files)
        return max(self.ssd_bytes - used, 0)

    def begin_trace(self) -> bool:
        """Every connection leaves one, and none is made once the root partition is full."""
        has_room, self.root_free_bytes = self.root_free_bytes > 0, max(self.root_free_bytes - _TRACE_BYTES, 0)
        return has_room

    def truncate(self, remote: str, n_bytes: int) -> None:
        os.truncate(path := self.local_path(remote), n_bytes)
        self._padded.discard(path)

    def temperature_c(self, chip: int) -> int:
        return 44 + chip + min(self.world.n_captures // 30, 5)

    def transmit(self, waveform: Waveform) -> None:
        self._long, stamped = self.send_frames(waveform, loses_frames=True)
        if self.faults.strikes("late_stamp"):
            late_us, middle = round(_LATE_PERIODS * waveform.frame_period_s * 1e6), waveform.n_frames // 2
            stamped = (
                (time_us + late_us * (n == middle), frame) for n, (time_us, frame) in enumerate(stamped)
            )
        self._write = None
        if self.is_armed:
            scratch = Path(tempfile.mkdtemp(dir=self._ssd.parent))
            self._write = (
                scratch,
                threading.Thread(target=write_stream, args=(scratch, stamped, waveform), daemon=True),
            )
            if self.clock.realistic:
                self._write[1].start()

    @property
    def is_recording_long(self) -> bool:
        return bool(self._long and self._write)

    def stop_recording(self, directory: str, preallocated: bool) -> None:
        """The index is written only now. A directory used again gets the next file number."""
        finish_s = self.clock.finish_time(STOP_RECORD_S)
        write, self._write, self.is_armed = self._write, None, False
        folder = self.local_path(directory)
        folder.mkdir(parents=True, exist_ok=True)
        if self._long:
            self._long.has_ended.set()
        if write:
            scratch, writer = write
            writer.join() if writer.ident else writer.run()
            number = len(list(folder.glob("master_*_idx.bin")))
            for file in list(scratch.iterdir()):
                kept = file.rename(folder / file.name.replace("0000", f"{number:04}"))
                if preallocated and kept.stem.endswith("data"):
                    os.truncate(kept, kept.stat().st_size + _PREALLOCATED_TAIL_BYTES)
                    self._padded.add(kept)
        self.clock.wait_until(finish_s)
