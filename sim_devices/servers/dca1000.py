"""A DCA1000 card on loopback: commands in, and replies and samples out from another port."""

import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from sim_devices.servers.loopback import HOST
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan

_RESET_FPGA = 1
_RESET_RADAR = 2
_MODE = 3
_EEPROM = 4
_START = 5
_STOP = 6
_ALIVE = 9
_STATUS = 10
_PACKETS = 11
_VERSION = 14
_DATA_BYTES = {_MODE: 6, _PACKETS: 6, _EEPROM: 18}
_PLAIN = {_RESET_FPGA, _RESET_RADAR, _START, _STOP, _ALIVE, _STATUS, _VERSION}
_SOURCE_PORT, _PAYLOAD_BYTES, _FPGA_2_8 = 1024, 1456, 0x0402
_NO_LVDS_DATA, _SD_CARD_REMOVED, _FINISHED = 0x0001, 0x0010, 0x0100
_LAST_PACKET_S, _LAST_PACKET_AT_ONCE_S = 2.0, 0.05
# Loopback has no line rate, so the packets are paced in bursts.
_BURST_PACKETS, _BURST_GAP_S = 32, 0.002


def free_udp_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


class Dca1000:
    """A real card has its host's address in its EEPROM. This one sends data to whoever commands it.

    Whether a real card counts from zero again at each start is unknown, so `restarts_count` gives both.
    """

    def __init__(self, clock: Clock, faults: FaultPlan, address: tuple[str, int] = (HOST, 0)) -> None:
        self._clock, self._faults = clock, faults
        self._listener, self._source = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
        self._listener.bind(address)
        try:
            self._source.bind((address[0], _SOURCE_PORT))
        except OSError:  # Another simulator has it.
            self._source.bind((address[0], 0))
        self.port: int = self._listener.getsockname()[1]
        self.reply_port, self.data_port = free_udp_port(), free_udp_port()
        self.reset_radar: Callable[[], None] = lambda: None
        self.codes: list[int] = []
        self.n_lanes, self.is_forwarding = 4, False
        self._host = (HOST, self.reply_port)
        self._n_packets = 0
        self._n_bytes = 0
        self._is_deaf = self.restarts_count = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                with suppress(OSError, struct.error):
                    self._answer(*self._listener.recvfrom(2048))

    def _answer(self, request: bytes, sender: tuple[str, int]) -> None:
        start, code, length = struct.unpack_from("<3H", request)
        was_deaf, self._is_deaf = self._is_deaf, code == _MODE and self._clock.realistic
        if was_deaf or (start, request[-2:], len(request)) != (0xA55A, b"\xaa\xee", length + 8):
            return
        self._host = sender
        self.codes.append(code)
        is_sound = length == _DATA_BYTES.get(code, 0 if code in _PLAIN else -1)
        if code == _RESET_FPGA or (code == _START and self.restarts_count):
            self._n_packets = self._n_bytes = 0
        if code == _RESET_RADAR:
            self.reset_radar()
        elif code == _MODE and is_sound:
            self.n_lanes = 4 if request[7] == 1 else 2
        elif code in (_START, _STOP):
            self.is_forwarding = code == _START
        if self._faults.strikes("stray_status"):
            self._say(_STATUS, _SD_CARD_REMOVED)
        self._say(code, _FPGA_2_8 if code == _VERSION else int(not is_sound))

    def _say(self, code: int, status: int) -> None:
        self._source.sendto(struct.pack("<4H", 0xA55A, code, status, 0xEEAA), self._host)

    def forward(self, frames: Iterable[bytes]) -> None:
        """Packets pay no heed to frames.

        What does not fill one is held back, and comes with the final status.
        """
        strikes = self._faults.strikes
        is_cut_off = strikes("no_lvds_data")
        is_lossy = strikes("lost_packets")
        is_shuffled = strikes("reordered_packets")
        waiting, n_before = b"", self._n_packets
        with suppress(OSError):
            for frame in () if is_cut_off else frames:
                waiting += frame
                n_whole = len(waiting) // _PAYLOAD_BYTES * _PAYLOAD_BYTES
                packets = [
                    self._packet(waiting[start : start + _PAYLOAD_BYTES])
                    for start in range(0, n_whole, _PAYLOAD_BYTES)
                ]
                waiting = waiting[n_whole:]
                self._send(packets[is_lossy:][:: -1 if is_shuffled else 1])
            time.sleep(_LAST_PACKET_S if self._clock.realistic else _LAST_PACKET_AT_ONCE_S)
            if self.is_forwarding:
                self._send([self._packet(waiting)] if waiting else [])
                self._say(_STATUS, _FINISHED if self._n_packets > n_before else _NO_LVDS_DATA)

    def _packet(self, payload: bytes) -> bytes:
        self._n_packets, self._n_bytes = self._n_packets + 1, self._n_bytes + len(payload)
        return (
            struct.pack("<I", self._n_packets)
            + (self._n_bytes - len(payload)).to_bytes(6, "little")
            + payload
        )

    def _send(self, packets: list[bytes]) -> None:
        for number, packet in enumerate(packets):
            if number % _BURST_PACKETS == 0:
                time.sleep(_BURST_GAP_S)
            if self.is_forwarding:
                self._source.sendto(packet, (self._host[0], self.data_port))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(10)
        self.is_forwarding = False
        self._listener.close()
        self._source.close()
