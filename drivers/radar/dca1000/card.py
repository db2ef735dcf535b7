"""The DCA1000's commands, over UDP. The one that rewrites its EEPROM is not among them."""

import socket
import struct
import time
from contextlib import suppress
from enum import IntEnum
from typing import Any

from drivers.waiting import WAKE_S
from drivers.wire import Deadline
from labcal import DeviceError

_START, _END = 0xA55A, 0xEEAA
_REPLY = struct.Struct("<4H")
_RAW = 1
_CAPTURE = 1
_ETHERNET = 2
_SIXTEEN_BITS = 3
_LVDS_TIMEOUT = 30
_PACKET_BYTES, _GAP_UNIT_S = 1470, 8e-9
# This gap between packets allows 545 Mbit/s.
_GAP_S = 10e-6
MAX_BITS_PER_S = 500e6
_RETRY_S, _POLL_S, _MAX_STRAY_DATAGRAMS = 0.2, 0.05, 10_000
_DATAGRAM_BYTES = 2048
FINISHED = 1 << 8
FAULTS = {
    1 << 0: "no LVDS data came from the radar: check the 60-pin cable, and lvdsStreamCfg",
    1 << 6: "it refused its mode: set SW2.5 to software configuration",
    1 << 7: "its memory overflowed: lower the data rate",
    1 << 9: "its LVDS buffer overflowed: lower the data rate",
}


class Code(IntEnum):
    RESET_FPGA = 0x01
    RESET_RADAR = 0x02
    SET_MODE = 0x03
    START = 0x05
    STOP = 0x06
    ALIVE = 0x09
    STATUS = 0x0A
    SET_PACKETS = 0x0B
    VERSION = 0x0E


def bound(address: str, port: int) -> socket.socket:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        link.bind((address, port))
    except (OSError, UnicodeError, TypeError) as error:
        link.close()
        raise DeviceError(
            f"Cannot listen on UDP {address}:{port} ({error}). Close mmWave Studio or whatever else holds "
            "the port, and check that radar.pc_address is this PC's address on the card's cable."
        ) from None
    return link


class Card:
    """`sender` is where the card's first reply came from. It is not the port that requests go to."""

    def __init__(self, card: tuple[str, int], own: tuple[str, int], timeout_s: float) -> None:
        try:
            self._address = socket.gethostbyname(card[0]), card[1]
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"Cannot reach the DCA1000 at {card[0]} ({error}). Check radar.host.") from None
        self._socket, self._timeout_s = bound(*own), timeout_s
        self.sender: tuple[str, int] | None = None
        self.status = 0

    def request(self, code: Code, data: bytes = b"", timeout_s: float | None = None) -> int:
        """Returns the reply's status word."""
        self.listen(Deadline(0))  # A late reply to an earlier request must not pass for this one's.
        try:
            self._socket.sendto(
                struct.pack("<3H", _START, code, len(data)) + data + struct.pack("<H", _END), self._address
            )
        except OSError as error:
            raise self._unreachable(str(error)) from None
        if (status := self.listen(Deadline(timeout_s or self._timeout_s), code)) is None:
            raise self._unreachable(f"no answer to {code.name}")
        if status and code != Code.VERSION:
            raise DeviceError(
                f"The DCA1000 refused {code.name}. Set its switch SW2.5 to software, and power-cycle it."
            )
        return status

    def _receive(self, deadline: Deadline) -> tuple[bytes, Any]:
        while (remaining_s := deadline.remaining_s) > WAKE_S:
            with suppress(TimeoutError):
                self._socket.settimeout(WAKE_S)
                return self._socket.recvfrom(_DATAGRAM_BYTES)
        self._socket.settimeout(remaining_s)
        return self._socket.recvfrom(_DATAGRAM_BYTES)

    def listen(self, deadline: Deadline, awaited: Code | None = None) -> int | None:
        """Gathers unasked status bits until the deadline or the awaited reply, whose status it returns."""
        for _ in range(_MAX_STRAY_DATAGRAMS):
            try:
                datagram, sender = self._receive(deadline)
            except ConnectionResetError:  # Windows reports an earlier datagram that found no one.
                continue
            except OSError:
                return None
            if (
                sender[0] != self._address[0]
                or sender != (self.sender or sender)
                or len(datagram) != _REPLY.size
            ):
                continue
            start, code, status, end = _REPLY.unpack(datagram)
            if (start, end, code) == (_START, _END, awaited):
                self.sender = sender
                return int(status)
            if (start, end, code) == (_START, _END, Code.STATUS):
                self.status |= status
        return None

    def _unreachable(self, cause: str) -> DeviceError:
        return DeviceError(
            f"Cannot reach the DCA1000 at {self._address[0]} ({cause}). Check its cable and the firewall, "
            "or power-cycle it."
        )

    def version(self) -> str:
        word = self.request(Code.VERSION)
        return f"{word & 0x7F}.{word >> 7 & 0x7F}"

    def prepare(self, n_lanes: int, pause_s: float) -> None:
        """Reset both boards, and set the card up. Clients that have run on boards never reset it alone."""
        self.request(Code.ALIVE)
        self.request(Code.RESET_RADAR)  # Before the FPGA's reset: the other order gives wrong samples.
        self.request(Code.RESET_FPGA)
        time.sleep(pause_s)
        self._await_life()
        self.request(
            Code.SET_MODE,
            bytes([_RAW, {4: 1, 2: 2}[n_lanes], _CAPTURE, _ETHERNET, _SIXTEEN_BITS, _LVDS_TIMEOUT]),
        )
        self._await_life()
        self.request(Code.SET_PACKETS, struct.pack("<3H", _PACKET_BYTES, round(_GAP_S / _GAP_UNIT_S), 0))

    def start(self) -> None:
        self.listen(Deadline(0))
        self.status = 0
        self.request(Code.START)

    def stop(self, last_packet: Deadline) -> None:
        """Until the deadline, it may still send what it holds back and say that it has finished."""
        try:
            while not (last_packet.passed or self.status & (FINISHED | sum(FAULTS))):
                self.listen(Deadline(_POLL_S))
        finally:
            self.request(Code.STOP)

    def _await_life(self) -> None:
        """The card may be deaf for a moment."""
        deadline = Deadline(self._timeout_s)
        while True:
            try:
                self.request(Code.ALIVE, timeout_s=_RETRY_S)
            except DeviceError:
                if deadline.passed:
                    raise
            else:
                return

    def close(self) -> None:
        self._socket.close()
