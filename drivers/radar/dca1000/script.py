"""The `.cfg` that a board is sent: written from a waveform, or the user's own; and what a board can do."""

import re
from dataclasses import replace
from typing import NamedTuple

from drivers.formats.configs.radar_config import RX_PER_CHIP, RadarConfig
from drivers.formats.configs.sdk_cfg import parse_sdk_cfg
from drivers.radar.dca1000.card import MAX_BITS_PER_S
from labcal import InputError, Waveform

_STREAMING = "lvdsStreamCfg -1 0 1 0"
_LANE_BITS_PER_S, _CHIRP_OVERHEAD_BYTES, _CHIRP_BLOCK_BYTES = 600e6, 52, 256
_MAX_DUTY = 0.5
# Enough that the demo, cutting the number down, would arrive at the same slope again.
_SLOPE_MARGIN_MHZ_PER_US = 5e-5


class Chip(NamedTuple):
    band_hz: tuple[float, float]
    n_tx: int
    n_lanes: int
    memory_kib: int
    max_rate_ksps: int
    code_hz: float = 3.6e9 / 2**26


_6843 = Chip((60e9, 64e9), 3, 2, 768, 12_500, 2.7e9 / 2**26)
CHIPS = {
    "xwr1443": Chip((76e9, 81e9), 3, 4, 384, 18_750),
    "xwr1642": Chip((76e9, 81e9), 2, 2, 768, 6_250),
    "xwr1843": Chip((76e9, 81e9), 3, 2, 1024, 12_500),
    "xwr1843aop": Chip((76e9, 81e9), 3, 2, 1024, 12_500),
    "xwr6843isk": _6843,
    "xwr6843ods": _6843,
    "xwr6843aop": _6843,
}


def frame_bytes(waveform: Waveform) -> int:
    return 4 * RX_PER_CHIP * waveform.chirp.n_samples * len(waveform.tx_order) * waveform.n_loops


def on_grid(waveform: Waveform, chip: Chip) -> Waveform:
    """The demo cuts each number down to the chip's unit, so the waveform is put on that grid beforehand."""

    def cut(value: float, unit: float) -> float:
        return int(value / unit + 1e-6) * unit

    chirp = waveform.chirp
    return replace(
        waveform,
        chirp=replace(
            chirp,
            start_frequency_hz=cut(chirp.start_frequency_hz, chip.code_hz),
            slope_hz_per_s=cut(chirp.slope_hz_per_s, chip.code_hz * 9e8),
            sample_rate_hz=cut(chirp.sample_rate_hz, 1e3),
        ),
    )


def limits_broken(waveform: Waveform, chip: Chip) -> list[str]:
    chirp = waveform.chirp
    chirp_bytes = (
        -(-(4 * RX_PER_CHIP * chirp.n_samples + _CHIRP_OVERHEAD_BYTES) // _CHIRP_BLOCK_BYTES)
        * _CHIRP_BLOCK_BYTES
    )
    lowest_ghz, highest_ghz = (edge_hz / 1e9 for edge_hz in chip.band_hz)
    sampling_end_us = (chirp.adc_start_s + chirp.n_samples / chirp.sample_rate_hz) * 1e6
    ranges = {
        "the start in GHz": (chirp.start_frequency_hz / 1e9, lowest_ghz, highest_ghz),
        "the ramp's top in GHz": (
            (chirp.start_frequency_hz + chirp.slope_hz_per_s * waveform.ramp_end_s) / 1e9,
            lowest_ghz,
            highest_ghz,
        ),
        "the ramp's span in GHz": (chirp.slope_hz_per_s * waveform.ramp_end_s / 1e9, 0, 4),
        "the sample rate in ksps": (chirp.sample_rate_hz / 1e3, 2000, chip.max_rate_ksps),
        "the number of samples": (chirp.n_samples, 64, 1024),
        "the ramp end in us, which must follow the last sample,": (
            waveform.ramp_end_s * 1e6,
            sampling_end_us,
            5000,
        ),
        "the chirp's cycle in us, in which its samples must leave on the LVDS lanes,": (
            waveform.chirp_period_s * 1e6,
            8e6 * chirp_bytes / (chip.n_lanes * _LANE_BITS_PER_S),
            10_000,
        ),
        "the highest TX": (max(waveform.tx_order) + 1, 1, chip.n_tx),
        "the number of loops": (waveform.n_loops, 1, 255),
        "the RX gain in dB": (waveform.rx_gain_db, 24, 48),
        "a frame's size in KiB, which the demo must hold,": (
            frame_bytes(waveform) / 1024,
            0,
            chip.memory_kib,
        ),
        "the frame period in ms": (
            waveform.frame_period_s * 1e3,
            1e3 * waveform.n_loops * waveform.loop_period_s / _MAX_DUTY,
            1342,
        ),
        "the data rate in Mbit/s": (
            8e-6 * frame_bytes(waveform) / max(waveform.frame_period_s, 1e-9),
            0,
            MAX_BITS_PER_S / 1e6,
        ),
    }
    return [
        f"{name} is {value:g}, outside {low:g} to {high:g}"
        for name, (value, low, high) in ranges.items()
        if not low * (1 - 1e-8) <= value <= high * (1 + 1e-8)
    ]


def write_script(waveform: Waveform, chip: Chip) -> list[str]:
    """For SDK 3.x, and 2.1 on the xWR1443.

    The demo wants every detection setting, though none affects the samples.
    """
    chirp, is_1443, is_1642 = waveform.chirp, chip.n_lanes == 4, chip.n_tx == 2
    slope = chirp.slope_hz_per_s / 1e12 + _SLOPE_MARGIN_MHZ_PER_US
    times_us = " ".join(
        f"{time_s * 1e6:.2f}" for time_s in (waveform.idle_s, chirp.adc_start_s, waveform.ramp_end_s)
    )
    identity = " 1 0" * RX_PER_CHIP * chip.n_tx
    lines = [
        "sensorStop",
        "flushCfg",
        "dfeDataOutputMode 1",
        f"channelCfg 15 {sum(1 << tx for tx in waveform.tx_order)} 0",
        "adcCfg 2 1",
        "adcbufCfg 0 1 0 1" if is_1443 else "adcbufCfg -1 0 1 1 1",
        f"profileCfg 0 {chirp.start_frequency_hz / 1e9:.7f} {times_us} 0 0 {slope:.6f} 1 {chirp.n_samples} "
        f"{chirp.sample_rate_hz / 1e3:.0f} 0 0 {waveform.rx_gain_db:.0f}",
        *(f"chirpCfg {slot} {slot} 0 0 0 0 0 {1 << tx}" for slot, tx in enumerate(waveform.tx_order)),
        f"frameCfg 0 {len(waveform.tx_order) - 1} {waveform.n_loops} {waveform.n_frames} "
        f"{waveform.frame_period_s * 1e3:g} 1 0",
        f"lowPower 0 {int(is_1642)}",
        f"compRangeBiasAndRxChanPhase 0.0{identity}",
        "measureRangeBiasAndRxChanPhase 0 1.5 0.2",
        "CQRxSatMonitor 0 3 4 63 0",
        "CQSigImgMonitor 0 31 4",
        "analogMonitor 0 0",
    ]
    if is_1443:
        return lines + _DETECTION_SDK_2
    return lines + _DETECTION_SDK_3 + ["bpmCfg -1 0 0 1"] * (is_1642 or chip is _6843) + [_STREAMING]


_DETECTION_SDK_2 = [
    "guiMonitor 0 0 0 0 0 0",
    "cfarCfg 0 2 8 4 3 0 5120",
    "peakGrouping 1 1 1 1 56",
    "multiObjBeamForming 0 0.5",
    "clutterRemoval 0",
    "calibDcRangeSig 0 -5 8 256",
]
_DETECTION_SDK_3 = [
    "guiMonitor -1 0 0 0 0 0 0",
    "cfarCfg -1 0 2 8 4 3 0 40 1",
    "cfarCfg -1 1 0 4 2 3 1 40 1",
    "multiObjBeamForming -1 0 0.5",
    "clutterRemoval -1 0",
    "calibDcRangeSig -1 0 -5 8 256",
    "extendedMaxVelocity -1 0",
    "aoaFovCfg -1 -90 90 -90 90",
    "cfarFovCfg -1 0 0 1",
    "cfarFovCfg -1 1 -1 1",
    "calibData 0 0 0",
]


def own_script(text: str, chip: Chip) -> tuple[list[str], RadarConfig]:
    """The user's commands but for `sensorStart`, with streaming switched on; and what they amount to."""
    lines = [" ".join(line.partition("%")[0].split()) for line in text.split("\n")]
    lines = [line for line in lines if line and not re.match(r"sensorStart|lvdsStreamCfg", line)]
    if strange := [line for line in lines if not (line.isascii() and line.isprintable())]:
        raise InputError(f"the line {strange[0]!r} holds characters that the radar's console does not take")
    lines += [_STREAMING] * (chip.n_lanes == 2)
    config = parse_sdk_cfg("\n".join(lines))
    layout = config.layout
    if config.obstacles or (layout.rx_mask, layout.is_complex, layout.adc_bits, layout.n_lanes) != (
        0xF,
        True,
        16,
        chip.n_lanes,
    ):
        cause = (
            config.obstacles[0]
            if config.obstacles
            else "it is not for four complex 16-bit receivers on this chip"
        )
        raise InputError(f"labcal cannot calibrate with it: {cause}")
    return lines, config


def with_frames(lines: list[str], n_frames: int) -> list[str]:
    return [re.sub(r"^(frameCfg(?: \S+){3}) \S+ (\S+) \S+", rf"\1 {n_frames} \2 1", line) for line in lines]


def as_recorded(lines: list[str], held: Waveform) -> str:
    """The file that is kept with a capture. Its slope is the one that the chip holds, which readers need."""
    slope = f"{held.chirp.slope_hz_per_s / 1e12 + _SLOPE_MARGIN_MHZ_PER_US:.6f}"
    kept = [re.sub(r"^(profileCfg(?: \S+){7}) \S+", rf"\1 {slope}", line) for line in lines]
    return "\n".join([*kept, "sensorStart", ""])
