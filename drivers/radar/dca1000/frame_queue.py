"""The card's packets of an endless stream, put together into frames in bounded memory."""

import threading
from collections import deque
from dataclasses import dataclass, field

from drivers.radar.dca1000.receiver import split_packet

# A frame that still has holes once this many later ones have begun is given up.
_PATIENCE_FRAMES = 2


@dataclass(slots=True)
class _Partial:
    data: bytearray
    starts: set[int] = field(default_factory=set)
    n_bytes: int = 0


class FrameQueue:
    """Whole frames by their numbers, in order. Beyond `most_frames`, the oldest is dropped."""

    is_complete = False

    def __init__(self, frame_bytes: int, most_frames: int) -> None:
        self._frame_bytes, self._whole = frame_bytes, deque[tuple[int, bytearray]](maxlen=most_frames)
        self._partial: dict[int, _Partial] = {}
        self._origin: int | None = None
        self._next, self._arrived, self.is_in_step = 0, threading.Condition(), True

    def place(self, datagram: bytes) -> None:
        count, payload = split_packet(datagram)
        if self._origin is None:  # As in `Recording`.
            self._origin = count - count % self._frame_bytes
            self.is_in_step = not payload or (count - self._origin) % len(payload) == 0
        number, start = divmod(count - self._origin, self._frame_bytes)
        while payload:
            piece, payload = payload[: self._frame_bytes - start], payload[self._frame_bytes - start :]
            if number >= self._next:
                self._add(number, start, piece)
            number, start = number + 1, 0

    def _add(self, number: int, start: int, piece: bytes) -> None:
        if number not in self._partial:
            self._pass_over(number - _PATIENCE_FRAMES)
            self._partial[number] = _Partial(bytearray(self._frame_bytes))
        frame = self._partial[number]
        if start not in frame.starts:
            frame.starts.add(start)
            frame.data[start : start + len(piece)] = piece
            frame.n_bytes += len(piece)
        if frame.n_bytes == self._frame_bytes:
            self._pass_over(number + 1)
            with self._arrived:
                self._whole.append((number, frame.data))
                self._arrived.notify()

    def _pass_over(self, first_kept: int) -> None:
        self._next = max(self._next, first_kept)
        self._partial = {number: frame for number, frame in self._partial.items() if number >= self._next}

    def take(self, timeout_s: float) -> tuple[int, bytearray] | None:
        with self._arrived:
            return self._whole.popleft() if self._arrived.wait_for(lambda: self._whole, timeout_s) else None
