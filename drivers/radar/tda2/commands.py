"""The chip commands and events that a MIMO capture needs."""

import struct
import zlib
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from drivers.radar.chip import (
    FREQUENCY_UNIT_HZ,
    MASTER,
    PERIOD_UNIT_S,
    SLOPE_UNIT_HZ_PER_S,
    TIME_UNIT_S,
    tx_mask,
)
from drivers.radar.tda2.messages import MAX_BLOCK_BYTES
from labcal import InputError, Waveform

ALL_CALIBRATIONS, OSCILLATOR_STATUS = 0x1FF0, 0x000E
STOP, START, STOP_WAITING_FOR_TRIGGER = 0, 1, 4
_MAX_FIRMWARE_BYTES = 4 * 2**20


class Command(NamedTuple):
    name: str
    block_id: int
    data: bytes = b""
    chunks_left: int = 0


class Event(IntEnum):
    RF_INIT_DONE = 0x1004
    FRAMES_READY = 0x100B
    FRAMES_ENDED = 0x100F
    CONTROL_CORE_UP = 0x5000
    RADAR_CORE_UP = 0x5001


FAULT_EVENTS = {
    0x1002: "a radar-core CPU fault",
    0x1003: "a radar-core error-monitor fault",
    0x1010: "an analog fault",
    0x5002: "a control-core CPU fault",
    0x5003: "a control-core error-monitor fault",
    0x5008: "an RF error",
}

EVENT_CRC = Command("mss_crc_type", 0x404C, struct.pack("<B11x", 1))
RF_POWER_UP = Command("rf_power_up", 0x4000)
CONTROL_CORE_VERSION = Command("mss_version", 0x40E0)
RADAR_CORE_VERSION = Command("bss_version", 0x0220)
DIE_ID = Command("die_id", 0x0223)
ADC_OUT = Command("adc_out", 0x0082, struct.pack("<BBH4x", 2, 0, 1))
RF_INIT = Command("rf_init", 0x00C0)
TEMPERATURE = Command("temperature", 0x02EA)
RF_SETUP = (
    Command("rf_device", 0x0086, struct.pack("<I4BB3x", 5, 0, 0, 0, 0, 1)),
    # Tied to this board's power design: another value can damage it.
    Command("ldo_bypass", 0x02CC, struct.pack("<HBB", 3, 0, 0)),
    Command("data_format", 0x4041, struct.pack("<3HBB4x", 15, 2, 1, 0, 0)),
    Command("low_power", 0x0083, struct.pack("<2xH", 0)),
    Command("apll_bandwidth", 0x008D, struct.pack("<5B11x", 3, 8, 38, 9, 0)),
    Command("rf_misc", 0x0087, struct.pack("<I4x", 1)),
)
DATA_PATH = (
    Command("data_path", 0x4042, struct.pack("<7Bx", 0, 1, 0, 0, 0, 0, 0)),
    Command("lane_clock", 0x4044, struct.pack("<BB2x", 1, 1)),
    Command("hsi_clock", 0x0085, struct.pack("<H2x", 9)),
    Command("csi2", 0x4047, struct.pack("<IB3x", 0x35421, 0)),
)


def read_firmware(path: Path) -> bytes:
    """The part of TI's meta image that is sent: as many bytes as its header says, without the last CRC."""
    advice = "Give xwr22xx_metaImage.bin from TI's mmWave DFP."
    if not path.is_file() or path.stat().st_size > _MAX_FIRMWARE_BYTES:
        raise InputError(f"The firmware {path} is missing or too large. {advice}")
    raw = path.read_bytes()
    length = int.from_bytes(raw[20:24], "little")
    if not raw.startswith(b"MSTR") or not 24 <= length <= len(raw):
        raise InputError(f"{path} is not a whole firmware image. {advice}")
    if len(raw) == length + 4 and raw[length:] != struct.pack("<I", zlib.crc32(raw[:length])):
        raise InputError(f"{path} is damaged: its CRC is wrong. {advice}")
    return raw[:length]


def firmware_chunks(image: bytes) -> list[Command]:
    stream = struct.pack("<II", 0, len(image)) + image
    pieces = [stream[start : start + MAX_BLOCK_BYTES] for start in range(0, len(stream), MAX_BLOCK_BYTES)]
    return [Command("firmware_chunk", 0x4080, piece, len(pieces) - 1 - n) for n, piece in enumerate(pieces)]


def _role(device: int) -> int:
    """Also the trigger source: the master starts on command, the slaves on its signal."""
    return 1 if device == MASTER else 2


def channel(device: int) -> Command:
    return Command("channel", 0x0080, struct.pack("<4H", 15, 7, _role(device), 0))


def calibration_mask(mask: int) -> Command:
    return Command("init_cal_mask", 0x0089, struct.pack("<I8x", mask))


def profile(waveform: Waveform) -> Command:
    chirp = waveform.chirp
    start = round(chirp.start_frequency_hz / FREQUENCY_UNIT_HZ)
    upper_vco = 2 if chirp.start_frequency_hz > 76.999e9 else 0
    times = (
        round(time_s / TIME_UNIT_S) for time_s in (waveform.idle_s, chirp.adc_start_s, waveform.ramp_end_s)
    )
    slope, rate_ksps = round(chirp.slope_hz_per_s / SLOPE_UNIT_HZ_PER_S), round(chirp.sample_rate_hz / 1e3)
    data = struct.pack(
        "<HBx4I8xh2xHH4xH2x",
        0,
        upper_vco,
        start,
        *times,
        slope,
        chirp.n_samples,
        rate_ksps,
        round(waveform.rx_gain_db),
    )
    return Command("profile", 0x0100, data)


def chirps(waveform: Waveform, device: int) -> list[Command]:
    return [
        Command("chirp", 0x0101, struct.pack("<3H12xH", slot, slot, 0, tx_mask(tx, device)))
        for slot, tx in enumerate(waveform.tx_order)
    ]


def frame(waveform: Waveform, device: int) -> list[Command]:
    n_slots, words = len(waveform.tx_order), 2 * waveform.chirp.n_samples
    period = round(waveform.frame_period_s / PERIOD_UNIT_S)
    data = struct.pack(
        "<2x5HIH6x", 0, n_slots - 1, waveform.n_loops, waveform.n_frames, words, period, _role(device)
    )
    applied = struct.pack("<IH2x", n_slots * waveform.n_loops, words)
    return [Command("frame", 0x0102, data), Command("frame_apply", 0x40C0, applied)]


def trigger(action: int) -> Command:
    return Command("frame_trigger", 0x0140, struct.pack("<H2x", action))
