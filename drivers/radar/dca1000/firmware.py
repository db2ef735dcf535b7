"""What runs on the chip: how it names itself, and the settings on which TI's demos halt without a word.

The rules are those of mmWave SDK 3.5's processing chain, under packages/ti/datapath.
"""

import re
from typing import NamedTuple

from drivers.formats.configs.radar_config import RX_PER_CHIP
from labcal import Waveform

FIRST_STREAMING_SDK, FIRST_SDK_WITH_CALIB_DATA = (3, 2), (3, 5)
NO_STREAM_FROM_1443 = (
    "TI's demo for the xWR1443 cannot stream samples. Flash TI's LVDS stream firmware, for which labcal "
    "writes the commands; or flash another that streams, and give its commands as radar.cfg."
)
_ON_DSP = ("xWR16xx", "xWR68xx")
_LEAST_DOPPLER_BINS_ON_DSP, _LEAST_DOPPLER_BINS_ON_ACCELERATOR = 16, 8
_DSP_LOOP_MULTIPLE = 4
# The detection matrix must fit two of the accelerator's banks, and its CFAR has no window of this length.
_MOST_ACCELERATOR_CELLS, _BAD_ACCELERATOR_WINDOW = 16_384, 2
_CFAR_NUMBERS = 9


class Firmware(NamedTuple):
    platform: str
    sdk: tuple[int, int] = FIRST_SDK_WITH_CALIB_DATA

    @property
    def is_on_dsp(self) -> bool:
        """Its Doppler step and CFAR run there, not on the accelerator. Only these demos know `bpmCfg`."""
        return self.platform in _ON_DSP

    @property
    def is_for_60_ghz(self) -> bool:
        return self.platform.startswith("xWR6")


def parse_version(said: list[str]) -> Firmware | None:
    """From the answer to `version`. None if it is not in the SDK's form."""
    text = "\n".join(said)
    platform = re.search(r"Platform *: *(xWR\w+)", text)
    sdk = re.search(r"SDK Version *: *(\d+)\.(\d+)", text)
    return Firmware(platform[1], (int(sdk[1]), int(sdk[2]))) if platform and sdk else None


def is_for_demo(lines: list[str]) -> bool:
    """Firmware that only streams takes no detection settings."""
    return any(line.startswith("cfarCfg ") for line in lines)


def silent_halts(waveform: Waveform, lines: list[str], firmware: Firmware, memory_kib: int) -> list[str]:
    """Each reason why the demo would halt inside `sensorStart`, with nothing said on its console."""
    if not is_for_demo(lines):
        return []
    n_loops, n_channels = waveform.n_loops, RX_PER_CHIP * len(waveform.tx_order)
    least_bins = _LEAST_DOPPLER_BINS_ON_DSP if firmware.is_on_dsp else _LEAST_DOPPLER_BINS_ON_ACCELERATOR
    n_ranges, n_dopplers = _power_of_two(waveform.chirp.n_samples), max(_power_of_two(n_loops), least_bins)
    reasons = []
    cube_bytes, matrix_bytes = 4 * n_ranges * n_loops * n_channels, 2 * n_ranges * n_dopplers
    if (needed_kib := (cube_bytes + matrix_bytes) / 1024) >= memory_kib:
        reasons.append(
            f"a frame's size in the demo is {needed_kib:.0f} KiB, which its {memory_kib} KiB do not hold"
        )
    if not (cfars := _cfar_settings(lines)):  # Its commands are an older SDK's, whose rules are not known.
        return reasons
    for is_doppler, (window, guard) in cfars.items():
        what, n_bins = ("loops", n_dopplers) if is_doppler else ("samples", n_ranges)
        if (span := 2 * (window + guard)) >= n_bins:
            least = _power_of_two(span + 1) // 2 + 1
            reasons.append(
                f"the demo's CFAR window of {window} and guard of {guard} need {least} {what} or more"
            )
        if window == _BAD_ACCELERATOR_WINDOW and not firmware.is_on_dsp:
            reasons.append(f"the {firmware.platform} demo takes no CFAR window of {window}")
    if firmware.is_on_dsp and n_loops % _DSP_LOOP_MULTIPLE:
        reasons.append(f"the {firmware.platform} demo needs a multiple of 4 loops, not {n_loops}")
    if not firmware.is_on_dsp and n_ranges * n_dopplers > _MOST_ACCELERATOR_CELLS:
        reasons.append(
            f"samples times loops, each rounded up to a power of two, is {n_ranges * n_dopplers}, over the "
            f"{firmware.platform} demo's {_MOST_ACCELERATOR_CELLS}"
        )
    return reasons


def _cfar_settings(lines: list[str]) -> dict[bool, tuple[int, int]]:
    """The window and the guard, by whether they are the Doppler CFAR's."""
    rows = [line.split()[1:] for line in lines if line.startswith("cfarCfg ")]
    return {
        row[1] != "0": (int(row[3]), int(row[4]))
        for row in rows
        if len(row) == _CFAR_NUMBERS and row[3].isdecimal() and row[4].isdecimal()
    }


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()
