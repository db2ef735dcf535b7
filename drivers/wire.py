"""Byte streams to devices, on which every wait has a deadline."""

import socket
import time
from contextlib import suppress

from drivers.waiting import WAKE_S
from labcal import DeviceError

_MAX_LINE_BYTES = 512
_POLL_S = 0.05


class Deadline:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._started_s = time.monotonic()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started_s

    @property
    def remaining_s(self) -> float:
        return max(self.seconds - self.elapsed_s, 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining_s == 0


class Silence(Deadline):
    """A deadline that is polled. A stall between two looks counts for `longest_gap_s` at most.

    So a stall of this PC, or of a link, is not held against the device.
    """

    def __init__(self, seconds: float, longest_gap_s: float = 2 * _POLL_S) -> None:
        super().__init__(seconds)
        self._longest_gap_s = longest_gap_s
        self._looked_s, self._listened_s = self._started_s, 0.0

    @property
    def elapsed_s(self) -> float:
        now_s = time.monotonic()
        self._listened_s += min(now_s - self._looked_s, self._longest_gap_s)
        self._looked_s = now_s
        return self._listened_s


class TcpWire:
    """`advice` is added to every message about the connection itself."""

    def __init__(self, device: str, host: str, port: int, timeout_s: float, advice: str) -> None:
        self.name, self._timeout_s, self._advice = f"{device} at {host}:{port}", timeout_s, advice
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"Cannot reach {self.name} ({error}). {advice}") from None

    def send(self, data: bytes) -> None:
        try:
            self._socket.settimeout(self._timeout_s)
            self._socket.sendall(data)
        except OSError as error:
            raise self.broken(f"dropped the connection ({error})") from None

    def receive(self, deadline: Deadline) -> bytes:
        """Whatever has come; nothing once the deadline has passed."""
        while not deadline.passed:
            try:
                self._socket.settimeout(min(max(deadline.remaining_s, 1e-3), WAKE_S))
                data = self._socket.recv(65_536)
            except TimeoutError:
                continue
            except OSError as error:
                raise self.broken(f"dropped the connection ({error})") from None
            if not data:
                raise self.broken("closed the connection")
            return data
        return b""

    def broken(self, what: str) -> DeviceError:
        """Give the connection up: once out of step, nothing read from it can be trusted."""
        self.close()
        return DeviceError(f"{self.name[0].upper()}{self.name[1:]} {what}. {self._advice}")

    def close(self) -> None:
        self._socket.close()


class SerialWire:
    """Lines of text over a serial port, or over any URL that pyserial opens."""

    def __init__(self, device: str, port: str, baud: int, timeout_s: float) -> None:
        import serial

        self.name = f"{device} on {port}"
        self._line = bytearray()
        try:
            # pyserial's RFC 2217 port refuses a write timeout; its socket has one of its own.
            write_timeout_s = None if port.lower().startswith("rfc2217://") else timeout_s
            self._port = serial.serial_for_url(
                port, baud, timeout=_POLL_S, write_timeout=write_timeout_s, exclusive=True
            )
        except (OSError, ValueError, NotImplementedError) as error:
            raise DeviceError(
                f"Cannot open {port} ({error}). Check the cable and the port's name, "
                "and that no other program holds it."
            ) from None

    def send(self, text: str) -> None:
        try:
            self._port.write(text.encode("latin-1"))
        except OSError as error:
            raise self._lost(error) from None

    def read_line(self, deadline: Deadline, prompt: str | None = None) -> str | None:
        """The next line that is not empty; None once the deadline has passed. A `prompt` ends a line too."""
        while not deadline.passed:
            try:
                byte = self._port.read(1)
            except OSError as error:
                raise self._lost(error) from None
            if byte != b"\n":
                self._line = (self._line + byte)[-_MAX_LINE_BYTES:]
                if not (prompt and self._line.endswith(prompt.encode())):
                    continue
            line, self._line = self._line.decode("latin-1").strip(), bytearray()
            if line:
                return line
        return None

    def has_input(self) -> bool:
        try:
            return bool(self._port.in_waiting)
        except OSError as error:
            raise self._lost(error) from None

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(
            f"Lost the link to {self.name} ({error}). Check the cable; motor noise can drop USB."
        )

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()
