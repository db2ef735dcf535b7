"""The TDA2's own packets. On the wire each follows its size, a u32."""

import binascii
import struct
from enum import IntEnum
from typing import NamedTuple

BOARD = 32
ONCE_PROCESSED, ON_RECEIPT = 0x01, 0x10
MIN_PACKET_BYTES, MAX_PACKET_BYTES = 16, 4096
_HOST_SYNC, _BOARD_SYNC = 0xA5C8, 0x8C5A
_HEADER = struct.Struct("<HHHBB4x")


class Op(IntEnum):
    CONNECT = 0x10
    DISCONNECT = 0x11
    PING = 0x12
    VERSION_GET = 0x13
    FRAME_SHAPE = 0x14
    TRACE_START = 0x16
    TRACE_STOP = 0x17
    CREATE_APPLICATION = 0x18
    DEVICE_MAP = 0x1A
    RESET = 0x20
    SET_SOP = 0x21
    SPI_WRITE = 0x23
    SPI_READ = 0x24
    START_RECORD = 0x31
    STOP_RECORD = 0x32
    FRAME_PERIOD = 0x35
    PREALLOCATE = 0x36
    PACKING = 0x37
    DIRECTORY = 0x38
    FRAME_LIMIT = 0x39
    ACK = 0x81
    NACK = 0x82
    VERSION = 0x83
    TRACE = 0x85
    INTERRUPT = 0x88
    SPI_DATA = 0x89


ANSWERED_BY = {Op.VERSION_GET: Op.VERSION, Op.TRACE_STOP: Op.TRACE, Op.SPI_READ: Op.SPI_DATA}
_ACKED_ON_RECEIPT = {
    Op.PING,
    Op.DEVICE_MAP,
    Op.DISCONNECT,
    *(op for op in Op if Op.FRAME_PERIOD <= op <= Op.FRAME_LIMIT),
}


class Packet(NamedTuple):
    op: int
    acknowledged: int
    device: int
    ack_type: int
    data: bytes


def crc16(data: bytes) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF))


def encode_request(op: Op, device: int, data: bytes = b"", ack_type: int | None = None) -> bytes:
    ack_type = ack_type or (ON_RECEIPT if op in _ACKED_ON_RECEIPT else ONCE_PROCESSED)
    body = _HEADER.pack(op, 0, _HEADER.size + len(data), device, ack_type) + data
    return struct.pack("<H", _HOST_SYNC) + body + crc16(body)


def decode_packet(raw: bytes) -> Packet:
    """No real packet from a board was available, so only the sync word and the CRC are insisted on."""
    if struct.unpack_from("<H", raw)[0] != _BOARD_SYNC or crc16(raw[2:-2]) != raw[-2:]:
        raise ValueError("a packet with a wrong sync word or CRC")
    op, acknowledged, _, device, ack_type = _HEADER.unpack_from(raw, 2)
    return Packet(op, acknowledged, device, ack_type, raw[2 + _HEADER.size : -2])
