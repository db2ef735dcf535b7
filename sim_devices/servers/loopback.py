"""A TCP server for one client at a time, around a device that turns bytes into bytes."""

import select
import socket
import threading
from contextlib import suppress
from typing import Protocol

HOST = "127.0.0.1"
_POLL_S = 0.005


class Device(Protocol):
    def connect(self) -> None:
        """A client has arrived."""

    def receive(self, data: bytes) -> bytes:
        """Take bytes, or none if only time has passed; return what the device sends."""


class HangUp(Exception):
    """Raised by a device to drop the connection."""


class LoopbackServer:
    def __init__(self, device: Device) -> None:
        self.device = device
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        while not self._closing.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                with suppress(OSError, HangUp), self._listener.accept()[0] as client:
                    self._converse(client)

    def _converse(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(5)
        self.device.connect()
        while not self._closing.is_set():
            data = b""
            if select.select([client], [], [], _POLL_S)[0] and not (data := client.recv(8192)):
                return
            if reply := self.device.receive(data):
                client.sendall(reply)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(10)
        self._listener.close()
