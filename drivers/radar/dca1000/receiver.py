"""The card's data packets, each put where its byte count says, in a file of the capture's size."""

import mmap
import socket
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

_HEADER_BYTES, _DATAGRAM_BYTES = 10, 2048
_WANTED_BUFFER_BYTES, _POLL_S = 2**25, 0.02


class Recording:
    """Packets may come late, twice or out of order. Whatever lies beyond the end is dropped."""

    def __init__(self, path: Path, n_frames: int, frame_bytes: int) -> None:
        self._frame_bytes, self.size = frame_bytes, n_frames * frame_bytes
        with path.open("w+b") as file:
            file.truncate(self.size)
            self._data = mmap.mmap(file.fileno(), self.size)
        self._lengths: dict[int, int] = {}
        self.n_bytes = 0

    def place(self, datagram: memoryview) -> None:
        start = int.from_bytes(datagram[4:_HEADER_BYTES], "little")
        length = min(len(datagram) - _HEADER_BYTES, self.size - start)
        if length > 0 and start not in self._lengths:
            self._data[start : start + length] = datagram[_HEADER_BYTES : _HEADER_BYTES + length]
            self._lengths[start] = length
            self.n_bytes += length

    def close(self) -> list[int]:
        """Returns the frames with holes. They are zeroed whole, which every reader can tell from samples."""
        starts = np.array(sorted(self._lengths), np.int64)
        ends = starts + np.array([self._lengths[start] for start in starts.tolist()], np.int64)
        holed = set()
        for end, start in zip(np.r_[0, ends].tolist(), np.r_[starts, self.size].tolist(), strict=True):
            if start > end:
                holed |= set(range(end // self._frame_bytes, (start - 1) // self._frame_bytes + 1))
        for frame in holed:
            self._data[frame * self._frame_bytes : (frame + 1) * self._frame_bytes] = bytes(self._frame_bytes)
        self._data.close()
        return sorted(holed)


class Receiver:
    """A thread that fills a recording from one sender, until it is complete or is told to stop."""

    def __init__(self, link: socket.socket, sender: tuple[str, int] | None, recording: Recording) -> None:
        self._link, self._sender, self._recording = link, sender, recording
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._receive, daemon=True)
        with suppress(OSError):  # The system may grant less, in which case lost packets show as holes.
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WANTED_BUFFER_BYTES)
        link.settimeout(_POLL_S)
        self._thread.start()

    def _receive(self) -> None:
        buffer, recording = memoryview(bytearray(_DATAGRAM_BYTES)), self._recording
        while recording.n_bytes < recording.size and not self._stopping.is_set():
            try:
                length, sender = self._link.recvfrom_into(buffer)
            except OSError:
                continue
            if sender == self._sender:
                recording.place(buffer[:length])

    def is_done(self, timeout_s: float) -> bool:
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
