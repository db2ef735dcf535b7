"""The cascade's `*_idx.bin`: a 24-byte header, then 48 bytes a frame."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labcal import InputError
from labcal.arrays import IntArray

MAX_INDEX_BYTES = 48 * 2**20
_HEADER = struct.Struct("<4sIIIQ")
_RECORD = np.dtype(
    {
        "names": ["tag", "words_per_chirp", "chirps_per_frame", "frame_bytes", "time_us", "offset"],
        "formats": ["S2", "<u2", "<u2", "<u4", "<u8", "<u8"],
        "offsets": [0, 8, 10, 28, 32, 40],
    }
)


@dataclass(frozen=True, eq=False)
class CascadeIndex:
    """The shape is 0 when nothing was recorded. Times are on the capture board's own clock."""

    valid_bytes: int
    words_per_chirp: int
    chirps_per_frame: int
    frame_bytes: int
    times_us: IntArray
    offsets: IntArray

    @property
    def n_frames(self) -> int:
        return len(self.offsets)


def read_index(path: Path) -> CascadeIndex:
    def damaged(cause: str) -> InputError:
        return InputError(f"{path} {cause}. Copy it again from the board, or record again.")

    if path.stat().st_size > MAX_INDEX_BYTES:
        raise damaged("is too large for an index of up to a million frames")
    raw = path.read_bytes()
    if len(raw) < _HEADER.size:
        raise damaged(f"is empty or cut short ({len(raw)} bytes)")
    tag, version, _, n_frames, valid_bytes = _HEADER.unpack_from(raw)
    if tag != b"bckt" or version != 1:
        raise damaged("is not a version 1 cascade index")
    if n_frames > (n_records := (len(raw) - _HEADER.size) // _RECORD.itemsize):
        raise damaged(f"announces {n_frames} frames but lists {n_records}")
    records = np.frombuffer(raw, _RECORD, n_frames, _HEADER.size)
    shape = records[["words_per_chirp", "chirps_per_frame", "frame_bytes"]]
    if np.any(records["tag"] != b"id") or np.any(shape != shape[:1]) or np.any(records["offset"] >> 48):
        raise damaged("has damaged frame records")
    words, chirps, frame_bytes = shape[0].item() if n_frames else (0, 0, 0)
    times_us, offsets = records["time_us"].astype(np.int64), records["offset"].astype(np.int64)
    return CascadeIndex(valid_bytes, words, chirps, frame_bytes, times_us, offsets)
