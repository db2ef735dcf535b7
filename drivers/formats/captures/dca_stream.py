"""A DCA1000 recording as one stream of bytes, across split files and around packet headers."""

import re
import struct
from pathlib import Path

import numpy as np

from labcal import InputError

_PART = re.compile(r"(.*_Raw_)(\d+)\.bin", re.IGNORECASE)
_HEADER = struct.Struct(
    "<IIIH"
)  # Sequence number, payload length, and the bytes sent before as 32 + 16 bits.
_MAX_PAYLOAD_BYTES = 1472


def split_parts(path: Path) -> list[Path]:
    """All of `X_Raw_0.bin`, `X_Raw_1.bin`, ... given any one of them."""
    if not (named := _PART.fullmatch(path.name)):
        return [path]
    matches = (_PART.fullmatch(file.name) for file in path.parent.iterdir())
    parts = {int(match[2]): path.with_name(match[0]) for match in matches if match and match[1] == named[1]}
    if sorted(parts) != list(range(len(parts))):
        raise InputError(f"The parts of {path} are not numbered from 0 without a gap. Copy the missing ones.")
    return [parts[number] for number in sorted(parts)]


def _has_packet_headers(path: Path) -> bool:
    """The setup file's word is worthless, so look for two sound headers in a row."""
    with path.open("rb") as file:
        head = file.read(2 * (_HEADER.size + _MAX_PAYLOAD_BYTES))
    offset = 0
    for _ in range(2):
        if len(head) < offset + _HEADER.size:
            return False
        sequence, length, before, _ = _HEADER.unpack_from(head, offset)
        if not (
            sequence and 64 <= length <= _MAX_PAYLOAD_BYTES and before <= (sequence - 1) * _MAX_PAYLOAD_BYTES
        ):
            return False
        offset += _HEADER.size + length
    return True


class DcaStream:
    """Bytes that never arrived read as zeros, and are listed in `gaps`."""

    def __init__(self, path: Path) -> None:
        self._files = split_parts(path)
        self._file_starts = np.cumsum([0, *(file.stat().st_size for file in self._files)])
        self.has_headers = _has_packet_headers(self._files[0])
        pieces = self._packets() if self.has_headers else [(0, 0, int(self._file_starts[-1]))]
        self._starts, self._sources, self._lengths = np.array(sorted(pieces), np.int64).T
        ends = np.maximum.accumulate(self._starts + self._lengths)
        self.size = int(ends[-1])
        if self.size > 4 * self._lengths.sum() + 2**20:
            raise InputError(
                f"The packets of {path} say that most of the recording is missing. Record again."
            )
        self.gaps = [
            (int(end), int(start))
            for end, start in zip(np.r_[0, ends], self._starts, strict=False)
            if start > end
        ]

    def _packets(self) -> list[tuple[int, int, int]]:
        """(place in the stream, place in the files, length) of each payload."""
        pieces, offset, total = [], 0, int(self._file_starts[-1])
        while offset + _HEADER.size < total:
            block, base = self._raw(offset, min(2**22, total - offset)), offset
            while offset - base + _HEADER.size <= len(block):
                _, length, low, high = _HEADER.unpack_from(block, offset - base)
                if not 0 < length <= _MAX_PAYLOAD_BYTES:
                    raise InputError(
                        f"{self._files[0]} has a damaged packet header at byte {offset}. Copy it again."
                    )
                offset += _HEADER.size
                pieces.append((high << 32 | low, offset, min(length, total - offset)))
                offset += length
        return pieces

    def _raw(self, offset: int, count: int) -> bytes:
        data = b""
        for file, start in zip(self._files, self._file_starts, strict=False):
            if len(data) < count and offset + len(data) - start >= 0:
                with file.open("rb") as stream:
                    stream.seek(offset + len(data) - start)
                    data += stream.read(count - len(data))
        return data

    def read(self, offset: int, count: int) -> bytearray:
        data = bytearray(count)
        first, last = np.searchsorted(self._starts, [offset, offset + count], side="right")
        for piece in range(max(first - 1, 0), last):
            start = max(offset, self._starts[piece])
            end = min(offset + count, self._starts[piece] + self._lengths[piece])
            if start < end:
                data[start - offset : end - offset] = self._raw(
                    self._sources[piece] + start - self._starts[piece], end - start
                )
        return data
