"""The TDA2 capture board: it bridges TCP to four chips, and records when they transmit."""

import binascii
import struct

from sim_devices.servers.awr_chip import CHANNEL, FRAME, PROFILE, AwrChip, decode_frame, decode_profile
from sim_devices.servers.capture_board import ARM_S, COMMAND_S, START_CHIP_S, CaptureBoard
from sim_devices.servers.loopback import HangUp

_CONNECT = 0x10
_VERSION = 0x13
_SHAPE = 0x14
_TRACE_START = 0x16
_TRACE_STOP = 0x17
_CREATE = 0x18
_RESET = 0x20
_SOP = 0x21
_SPI_WRITE = 0x23
_SPI_READ = 0x24
_START = 0x31
_STOP = 0x32
_PREALLOCATE = 0x36
_DIRECTORY = 0x38
_PLAIN_SETTINGS = {
    0x11,
    0x12,
    0x1A,
    0x35,
    0x37,
    0x39,
    _TRACE_START,
    _CONNECT,
    _SHAPE,
    _SOP,
    _PREALLOCATE,
    _DIRECTORY,
}
_ACK, _NACK, _INTERRUPT = 0x81, 0x82, 0x88
_HEADER_BYTES = 16
_CHIP_OF_DEVICE = {1: 0, 2: 1, 4: 2, 8: 3}


class Tda2:
    """A request that is malformed or out of order gets a NACK; what a real board does then is unknown."""

    def __init__(self, board: CaptureBoard) -> None:
        self._board = board
        self.chips = [AwrChip(number, board) for number in range(4)]
        self._frames_end_s: float | None = None
        self.connect()

    def connect(self) -> None:
        self._input = self._output = b""
        self._seen: dict[tuple[int, int], bytes] = {}
        self._reading = [b""] * 4
        self._n_read = [_HEADER_BYTES] * 4
        self._interrupting = [False] * 4

    def receive(self, data: bytes) -> bytes:
        self._input += data
        while len(self._input) >= 4 + (size := int.from_bytes(self._input[:4], "little")) or size > 512:
            if not 16 <= size <= 512:
                raise HangUp
            packet, self._input = self._input[4 : 4 + size], self._input[4 + size :]
            sync, op, _, length, device, ack_type = struct.unpack_from("<4H2B", packet)
            intact = (sync, length) == (0xA5C8, size - 4) and packet[-2:] == _crc(packet[2:-2])
            if not intact or not self._request(op, device, ack_type, packet[14:-2]):
                self._send(_NACK, device, op)
            self._raise_interrupts()
        self._raise_interrupts()
        output, self._output = self._output, b""
        return output

    def _send(
        self, op: int, device: int, acknowledged: int = 0, ack_type: int = 0, data: bytes = b""
    ) -> None:
        body = struct.pack("<3H2B4x", op, acknowledged, 12 + len(data), device, ack_type) + data
        self._output += struct.pack("<IH", len(body) + 4, 0x8C5A) + body + _crc(body)

    def _raise_interrupts(self) -> None:
        """As on a real board, the next interrupt comes once the header is read, before the rest is."""
        if self._frames_end_s is not None and self._board.clock.now() >= self._frames_end_s:
            self._frames_end_s = None
            for chip in (chip for chip in self.chips if chip.is_framing and chip.has_been_triggered):
                chip.is_framing = False
                chip.event(0x100F)
        for device, number in _CHIP_OF_DEVICE.items():
            if self.chips[number].outbox and not self._interrupting[number]:
                self._interrupting[number] = True
                self._send(_INTERRUPT, device)

    def _request(self, op: int, device: int, ack_type: int, data: bytes) -> bool:
        """Returns whether the request was accepted."""
        if op in (_VERSION, _TRACE_STOP):
            text = b"REL_VISION_SDK_03_07_01_00 simulated\0" if op == _VERSION else b""
            self._send(0x83 if op == _VERSION else 0x85, device, data=text)
            return True
        if op == _TRACE_START and not self._board.begin_trace():
            raise HangUp
        if op == _CREATE and self._board.faults.strikes("arming_timeout"):
            return True
        if op in (_RESET, _SPI_WRITE, _SPI_READ):
            accepted = (
                device in _CHIP_OF_DEVICE and (_CONNECT, 1) in self._seen and self._spi(op, device, data)
            )
        else:
            accepted = op in _PLAIN_SETTINGS or self._recorder(op)
        if accepted:
            self._seen[op, device] = data
            for _ in range({_CONNECT: 2, _SPI_READ: 0}.get(op, 1)):
                self._send(_ACK, device, op, ack_type)
        return accepted

    def _spi(self, op: int, device: int, data: bytes) -> bool:
        number = _CHIP_OF_DEVICE[device]
        chip = self.chips[number]
        if op == _RESET:
            self.chips[number], self._interrupting[number] = AwrChip(number, self._board), False
            has_clock = number == 0 or CHANNEL in self.chips[0].accepted
            if has_clock and self._seen.get((_SOP, device)) == struct.pack("<I", 4):
                self.chips[number].boot()
        elif op == _SPI_READ:
            count = min(int.from_bytes(data, "little"), 256)
            self._send(0x89, device, data=self._reading[number][:count].ljust(count, b"\xff"))
            self._reading[number] = self._reading[number][count:]
            self._n_read[number] += count
            self._interrupting[number] &= (
                not self._n_read[number] - count < _HEADER_BYTES <= self._n_read[number]
            )
        elif data.startswith(b"\x78\x56\x65\x87"):
            self._reading[number], self._n_read[number] = chip.outbox.popleft() if chip.outbox else b"", 0
        else:
            was_framing = chip.is_framing
            chip.command(data)
            started = chip.is_framing and not was_framing
            self._board.clock.spend(START_CHIP_S if started else COMMAND_S)
            if started and number == 0:
                self._transmit()
        return True

    def _recorder(self, op: int) -> bool:
        try:
            directory = self._seen[_DIRECTORY, 32].decode()
            self._board.local_path(directory)
        except (KeyError, ValueError):
            return False
        if op == _CREATE:
            self._board.clock.spend(ARM_S)
            return all((_SHAPE, device) in self._seen for device in _CHIP_OF_DEVICE)
        if op == _START and self._seen.pop((_CREATE, 32), None) is not None:
            if self._board.faults.strikes("dropped_connection"):
                raise HangUp
            self._board.is_armed = True
            return True
        if op == _STOP:
            self._board.stop_recording(directory, any(self._seen.get((_PREALLOCATE, 32), b"")))
        return op == _STOP

    def _transmit(self) -> None:
        """Nothing usable is recorded unless every slave is waiting and the frame's shape was announced."""
        master = self.chips[0].accepted
        profile = decode_profile(master[PROFILE])
        chirps, n_loops, n_frames, period_s = decode_frame(master[FRAME])
        self._frames_end_s = self._board.clock.finish_time(n_frames * period_s) if n_frames else None
        missed = 2 if self._board.faults.strikes("missed_trigger") else None
        for chip in self.chips:
            chip.has_been_triggered = chip.is_framing and chip.number != missed
        senders = [
            [
                3 * chip.number + bit
                for chip in self.chips
                for bit in range(3)
                if chip.tx_masks.get(index, 0) >> bit & 1
            ]
            for index in chirps
        ]
        shape = struct.pack("<II", 8 * profile.n_samples, len(chirps) * n_loops)
        ready = all(
            chip.has_been_triggered and chip.accepted[PROFILE] == master[PROFILE] for chip in self.chips
        )
        if ready and self._seen.get((_SHAPE, 1)) == shape and all(len(sender) == 1 for sender in senders):
            tx_order = tuple(sender[0] for sender in senders)
            self._board.transmit(profile.waveform(tx_order, n_loops, n_frames, period_s))


def _crc(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "little")
