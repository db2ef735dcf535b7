"""mmWaveLink, the chips' own protocol, which the TDA2 relays to their SPI ports."""

import struct
import zlib
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from drivers.radar.tda2.packets import crc16

CNYS = bytes.fromhex("78566587") + b"\xff" * 12
MAX_BLOCK_BYTES = 232
_TO_CHIP, _FROM_CHIP = bytes.fromhex("34122143"), bytes.fromhex("badccdab")
_FIRST_CONTROL_CORE_MESSAGE = 0x200
_CRC_32, _RETRY = 0x0400, 0x0003
_ERRORS = {
    1: "bad opcode",
    2: "bad sub-block count",
    3: "bad sub-block id",
    4: "bad sub-block length",
    5: "bad data",
    7: "the firmware's CRC is wrong",
    8: "the firmware is for another chip",
    20: "frames are already running",
    21: "frames have already stopped",
    22: "no frame is configured",
    35: "bad profile index",
    36: "the start frequency is out of range",
    38: "the idle time is too short",
    39: "the ADC start time is out of range",
    41: "the ramp ends before sampling does",
    46: "the ramp leaves the band",
    48: "bad number of samples",
    49: "bad sample rate",
    52: "bad RX gain",
    75: "the frame uses an undefined chirp",
    77: "bad number of loops",
    79: "the frame period is out of range",
    80: "the frame period is too short for its chirps",
    83: "not allowed while frames are running",
}


class Kind(IntEnum):
    COMMAND, RESPONSE, NACK, EVENT = range(4)


class Message(NamedTuple):
    kind: Kind
    message_id: int
    sequence: int
    blocks: dict[int, bytes]


def explain_error(code: int) -> str:
    return f"error {code}, {_ERRORS.get(code, 'see rl_controller.h in TI mmWaveLink')}"


def _checksum(words: tuple[int, ...]) -> int:
    total = sum(words)
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return ~total & 0xFFFF


def encode_command(
    block_id: int, data: bytes, sequence: int, *, chunks_left: int = 0, retry: bool = False
) -> bytes:
    message_id = block_id >> 5
    direction = 5 if message_id >= _FIRST_CONTROL_CORE_MESSAGE else 1
    block = struct.pack("<HH", block_id, 4 + len(data)) + data + b"\xff" * (-len(data) % 4)
    words = (
        message_id << 6 | direction,
        12 + len(block) + 4,
        sequence << 12 | _CRC_32 | retry * _RETRY,
        chunks_left,
        1,
    )
    body = struct.pack("<6H", *words, _checksum(words)) + block
    return _TO_CHIP + body + struct.pack("<I", zlib.crc32(body))


def read_message(read: Callable[[int], bytes]) -> Message:
    """Take one message in the four reads that the chip expects. Raises ValueError if it is damaged."""
    if read(4) != _FROM_CHIP:
        raise ValueError("no sync word")
    header = read(12)
    opcode, length, flags, chunks_left, n_blocks, checksum = struct.unpack("<6H", header)
    # The first event after a reset has a 16-bit CRC and the rest 32, so go by each header.
    crc_bytes = 0 if flags >> 8 & 3 == 3 else 2 << (flags >> 10 & 3)
    if (
        checksum != _checksum((opcode, length, flags, chunks_left, n_blocks))
        or not 12 + crc_bytes <= length <= 256
    ):
        raise ValueError("a wrong header checksum")
    payload = read(length - 12 - crc_bytes) if length > 12 + crc_bytes else b""
    expected = crc16(header + payload) if crc_bytes == 2 else struct.pack("<I", zlib.crc32(header + payload))
    if crc_bytes and read(crc_bytes) != expected:
        raise ValueError("a wrong CRC")
    blocks = {}
    for _ in range(n_blocks):
        block_id, size = int.from_bytes(payload[:2], "little"), int.from_bytes(payload[2:4], "little")
        if not 4 <= size <= len(payload):
            raise ValueError("a sub-block of impossible length")
        blocks[block_id], payload = payload[4:size], payload[size:]
    return Message(Kind(opcode >> 4 & 3), opcode >> 6, flags >> 12, blocks)
