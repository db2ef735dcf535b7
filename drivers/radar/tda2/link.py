"""Requests to the board, and through it commands to the chips, with replies sorted out as they come."""

import logging
import struct
from collections import Counter

from drivers.radar.chip import DEVICES, chip_name
from drivers.radar.tda2.commands import FAULT_EVENTS, Command, Event
from drivers.radar.tda2.messages import CNYS, Kind, Message, encode_command, explain_error, read_message
from drivers.radar.tda2.packets import (
    ANSWERED_BY,
    BOARD,
    MAX_PACKET_BYTES,
    MIN_PACKET_BYTES,
    ON_RECEIPT,
    ONCE_PROCESSED,
    Op,
    Packet,
    decode_packet,
    encode_request,
)
from drivers.wire import Deadline, TcpWire
from labcal import DeviceError
from labcal.errors import UnsupportedDevice

_ATTEMPTS = 3
_FUNCTIONAL_MODE = 4
_CONTROL_CORE_FAULT = 0x5002
ALREADY_STOPPED = 21
_log = logging.getLogger("labcal.tda2")


class Refused(DeviceError):
    def __init__(self, device: int, command: Command, code: int) -> None:
        super().__init__(f"The {chip_name(device)} chip refused {command.name}: {explain_error(code)}.")
        self.code = code


def first_silicon(device: int, evidence: str) -> UnsupportedDevice:
    return UnsupportedDevice(
        f"The {chip_name(device)} chip {evidence}, which marks an AWR2243 ES1.0. That needs a start-up which "
        "the tda2 driver lacks: use radar.driver: studio."
    )


class BoardLink:
    """One request is in flight at a time. Interrupts and events may come at any moment, and are kept."""

    def __init__(self, wire: TcpWire, timeout_s: float) -> None:
        self.wire, self._timeout_s = wire, timeout_s
        self._received = b""
        self._booting: set[int] = set()
        self._interrupts: Counter[int] = Counter()
        self._sequence: Counter[int] = Counter()
        self._events: dict[int, dict[int, bytes]] = {device: {} for device in DEVICES}

    def request(self, op: Op, device: int = BOARD, data: bytes = b"", patience: float = 1) -> bytes:
        self._send(encode_request(op, device, data))
        deadline = Deadline(patience * self._timeout_s)
        while packet := self._next_packet(deadline):
            if packet.op == Op.NACK and packet.acknowledged == op:
                raise DeviceError(f"The capture board refused {op.name.lower()}. Power-cycle it.")
            if _answers(packet, op, device):
                return packet.data
        raise DeviceError(
            f"No answer to {op.name.lower()} from {self.wire.name} within {deadline.seconds:g} s. "
            "If it happens again, power-cycle the board."
        )

    def set_boot_mode(self, device: int) -> None:
        self.request(Op.SET_SOP, device, struct.pack("<I", _FUNCTIONAL_MODE))

    def reset(self, device: int) -> None:
        self._sequence[device] = self._interrupts[device] = 0
        self.forget_events(device)
        self._booting.add(device)
        self.request(Op.RESET, device)
        self.await_event(device, Event.CONTROL_CORE_UP)

    def command(self, device: int, command: Command) -> bytes:
        """Returns the reply's data. Silence or damage is met by a resend, as in TI's library."""
        retry, trouble = False, "no reply"
        for _ in range(_ATTEMPTS):
            if not retry:
                sequence = self._sequence[device]
                self._sequence[device] = (sequence + 1) % 16
            spi = encode_command(
                command.block_id, command.data, sequence, chunks_left=command.chunks_left, retry=retry
            )
            self._send(encode_request(Op.SPI_WRITE, device, spi, ON_RECEIPT))
            try:
                reply = self._await_reply(device, sequence)
            except ValueError as damage:
                reply, trouble = None, str(damage)
            retry = reply is None
            if reply and reply.kind == Kind.NACK:
                trouble = "a NACK"
            elif reply and reply.message_id == 0:
                code = int.from_bytes(reply.blocks.get(0, b"")[:2], "little")
                raise Refused(device, command, code)
            elif reply:
                self._booting.discard(device)
                return reply.blocks.get(command.block_id, b"")
        raise DeviceError(
            f"The {chip_name(device)} chip gave {trouble} to {command.name}, {_ATTEMPTS} times. Power-cycle "
            "the board."
        )

    def await_event(self, device: int, event: Event, extra_s: float = 0.0) -> bytes:
        deadline = Deadline(self._timeout_s + extra_s)
        name = f"{event.name.lower()} from the {chip_name(device)} chip"
        try:
            while event not in self._events[device]:
                if self._next_message(device, deadline) is None:
                    raise DeviceError(
                        f"No {name} within {deadline.seconds:g} s. Try again, or power-cycle the board."
                    )
        except ValueError as damage:
            raise DeviceError(f"Got {damage} in place of {name}. Power-cycle the board.") from None
        return self._events[device].pop(event)

    def forget_events(self, device: int) -> None:
        self._events[device].clear()

    def _await_reply(self, device: int, sequence: int) -> Message | None:
        deadline = Deadline(self._timeout_s)
        while message := self._next_message(device, deadline):
            if message.kind == Kind.NACK or (message.kind == Kind.RESPONSE and message.sequence == sequence):
                return message
        return None

    def _next_message(self, device: int, deadline: Deadline) -> Message | None:
        while deadline.passed or not self._interrupts[device]:
            if not self._next_packet(deadline) and deadline.passed:
                return None
        self._interrupts[device] -= 1
        self.request(Op.SPI_WRITE, device, CNYS)

        def read(n_bytes: int) -> bytes:
            return self.request(Op.SPI_READ, device, struct.pack("<H", n_bytes))[:n_bytes].ljust(
                n_bytes, b"\0"
            )

        message = read_message(read)
        for event, data in message.blocks.items() if message.kind == Kind.EVENT else ():
            if event == _CONTROL_CORE_FAULT and device in self._booting:
                raise first_silicon(device, f"reported fault {event:#06x} as it booted")
            if event in FAULT_EVENTS:
                raise DeviceError(
                    f"The {chip_name(device)} chip reported {FAULT_EVENTS[event]}. Power-cycle the board."
                )
            _log.debug("Event %#06x from %s", event, chip_name(device))
            self._events[device][event] = data
        return message

    def _send(self, packet: bytes) -> None:
        self.wire.send(struct.pack("<I", len(packet)) + packet)

    def _next_packet(self, deadline: Deadline) -> Packet | None:
        while len(self._received) < 4 + (size := int.from_bytes(self._received[:4], "little")):
            if len(self._received) >= 4 and size > MAX_PACKET_BYTES:
                break
            if not (data := self.wire.receive(deadline)):
                return None
            self._received += data
        raw, self._received = self._received[4 : 4 + size], self._received[4 + size :]
        try:
            if not MIN_PACKET_BYTES <= size <= MAX_PACKET_BYTES:
                raise ValueError(f"a packet of {size} bytes")
            packet = decode_packet(raw)
        except ValueError as damage:
            raise self.wire.broken(f"sent {damage}") from None
        if packet.op == Op.INTERRUPT:
            self._interrupts[packet.device] += 1
        return packet


def _answers(packet: Packet, op: Op, device: int) -> bool:
    if op in ANSWERED_BY:
        return packet.op == ANSWERED_BY[op] and device in (packet.device, BOARD)
    # A command's own spi_write may or may not be acknowledged; only the ACK of CNYS is awaited.
    is_awaited_kind = op != Op.SPI_WRITE or packet.ack_type == ONCE_PROCESSED
    return (packet.op, packet.acknowledged, packet.device) == (Op.ACK, op, device) and is_awaited_kind
