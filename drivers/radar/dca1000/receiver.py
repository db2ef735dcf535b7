"""The card's data packets, each put where its byte count says, in a file of the capture's size."""

import select
import socket
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import numpy as np

_HEADER_BYTES, _DATAGRAM_BYTES = 10, 2048
_WANTED_BUFFER_BYTES, _POLL_S = 2**25, 0.02
_WRITE_BYTES, _MAX_WAITING_PACKETS = 2**20, 200_000


class Sink(Protocol):
    @property
    def is_complete(self) -> bool: ...

    def place(self, datagram: bytes) -> None: ...


def split_packet(datagram: bytes) -> tuple[int, bytes]:
    """How many bytes the card has sent before it, and its own."""
    return int.from_bytes(datagram[4:_HEADER_BYTES], "little"), datagram[_HEADER_BYTES:]


class Recording:
    """Packets may come late, twice or out of order. Whatever lies beyond the end is dropped.

    The card's byte count may run on from earlier captures. Those were whole frames, so this one begins at
    the multiple of a frame below its first packet.
    """

    def __init__(self, path: Path, n_frames: int, frame_bytes: int) -> None:
        self._frame_bytes, self.size = frame_bytes, n_frames * frame_bytes
        self._file = path.open("w+b", buffering=_WRITE_BYTES)
        self._file.truncate(self.size)
        self._lengths: dict[int, int] = {}
        self._origin: int | None = None
        self.n_bytes = self._written_to = self._packet_bytes = 0

    @property
    def is_in_step(self) -> bool:
        """A capture begins with a packet, so a wrong origin shows as packets that lie off that grid."""
        return len(self._lengths) < 2 or all(start % self._packet_bytes == 0 for start in self._lengths)

    @property
    def is_complete(self) -> bool:
        return self.n_bytes >= self.size

    def place(self, datagram: bytes) -> None:
        count, payload = split_packet(datagram)
        if self._origin is None:
            self._origin = count - count % self._frame_bytes
        start = count - self._origin
        self._packet_bytes = max(self._packet_bytes, len(payload))
        length = min(len(payload), self.size - start)
        if start >= 0 and length > 0 and start not in self._lengths:
            self._write(start, payload[:length])
            self._lengths[start] = length
            self.n_bytes += length

    def _write(self, start: int, data: bytes) -> None:
        if start != self._written_to:
            self._file.seek(start)
        self._written_to = start + self._file.write(data)

    def close(self) -> list[int]:
        """Returns the frames with holes. They are zeroed whole, which every reader can tell from samples."""
        starts = np.array(sorted(self._lengths), np.int64)
        ends = starts + np.array([self._lengths[start] for start in starts.tolist()], np.int64)
        holed = set()
        for end, start in zip(np.r_[0, ends].tolist(), np.r_[starts, self.size].tolist(), strict=True):
            if start > end:
                holed |= set(range(end // self._frame_bytes, (start - 1) // self._frame_bytes + 1))
        with self._file:
            for frame in holed:
                self._write(frame * self._frame_bytes, bytes(self._frame_bytes))
        return sorted(holed)


class Receiver:
    """Fills a recording from one sender, until it is complete or is told to stop.

    One thread only empties the socket and another writes, so that a stalled disk loses no packet.
    """

    def __init__(self, link: socket.socket, sender: tuple[str, int] | None, recording: Sink) -> None:
        self._link, self._sender, self._recording = link, sender, recording
        self._stopping, self._waiting = threading.Event(), deque[bytes](maxlen=_MAX_WAITING_PACKETS)
        with suppress(OSError):  # The system may grant less, in which case lost packets show as holes.
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WANTED_BUFFER_BYTES)
        link.setblocking(False)  # With a timeout, each packet would cost a second system call.
        self._workers = ThreadPoolExecutor(2)
        self._workers.submit(self._receive)
        self._writing = self._workers.submit(self._write)

    def _receive(self) -> None:
        while not self._stopping.is_set():
            try:
                datagram, sender = self._link.recvfrom(_DATAGRAM_BYTES)
            except OSError:
                select.select([self._link], [], [], _POLL_S)
                continue
            if sender == self._sender:
                self._waiting.append(datagram)

    def _write(self) -> None:
        recording, is_last_round = self._recording, False
        while not (recording.is_complete or is_last_round):
            is_last_round = self._stopping.wait(_POLL_S)
            while self._waiting:
                recording.place(self._waiting.popleft())

    def is_done(self, timeout_s: float) -> bool:
        return bool(wait([self._writing], timeout_s).done)

    def stop(self) -> None:
        """Raises what the writing met with, such as a full disk."""
        self._stopping.set()
        self._workers.shutdown()
        self._writing.result()
