"""MATLAB files, versions 5 and 7.3, as nested dictionaries of arrays."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from labcal.errors import FileError, InputError

MAX_MAT_BYTES = 2**30
_HEADER_BYTES, _HDF5_MARK = 128, b"MATLAB 7.3"
_MAX_DEPTH = 8
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _SPARSE = 1, 2, 5


def read_mat(path: Path) -> dict[str, Any]:
    """Axes are in MATLAB's order, with those of length one removed."""
    try:
        if path.stat().st_size > MAX_MAT_BYTES:
            raise ValueError(f"larger than {MAX_MAT_BYTES >> 20} MiB; use .npy")
        header = _header(path)
        return _read_hdf5(path) if header.startswith(_HDF5_MARK) else _read_version_5(path, header)
    except FileError:
        raise
    except Exception as error:  # SciPy and h5py raise a dozen kinds on a damaged file.
        raise InputError(f"{path} is not a readable MAT file ({error}). Copy or save it again.") from None


def stored_shape(path: Path, name: str) -> tuple[int, ...]:
    """Of a variable in a file that `read_mat` has taken, with its axes of length one."""
    from scipy.io import whosmat

    if _header(path).startswith(_HDF5_MARK):
        with _h5py_for(path).File(path, "r") as file:
            return tuple(file[name].shape[::-1])
    return next(tuple(shape) for own, shape, _ in whosmat(path) if own == name)


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def _h5py_for(path: Path) -> Any:
    """It is installed with labcal only on the Pythons for which it has wheels."""
    try:
        import h5py
    except ImportError as error:
        raise FileError(
            f"{path} is a MATLAB 7.3 file, which needs h5py ({error}). Run `pip install h5py`, "
            "or save the file again in MATLAB with the option -v7."
        ) from None
    return h5py


def _read_version_5(path: Path, header: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if not header.startswith(b"MATLAB") or header[124:] != b"\0\1IM":
        raise ValueError("no little-endian MAT 5 header")
    _check_elements(memoryview(path.read_bytes())[_HEADER_BYTES:], 0, [MAX_MAT_BYTES])
    return {
        name: value for name, value in loadmat(path, simplify_cells=True).items() if not name.startswith("__")
    }


def _check_elements(data: memoryview, depth: int, allowance: list[int]) -> list[memoryview]:
    """SciPy trusts sizes and type codes, so a damaged file could crash it or exhaust the memory."""
    bodies = []
    while len(data) >= 8:
        kind, size = struct.unpack_from("<II", data)
        is_small = kind >> 16
        kind, body = (kind & 0xFFFF, data[4 : 4 + (kind >> 16)]) if is_small else (kind, data[8 : 8 + size])
        if depth > _MAX_DEPTH or (not is_small and len(body) < size):
            raise ValueError("cut short, or nested too deep")
        if kind == _COMPRESSED:
            inflated = (inflater := zlib.decompressobj()).decompress(body, allowance[0] + 1)
            allowance[0] -= len(inflated)
            if allowance[0] < 0 or not inflater.eof:
                raise ValueError(f"cut short, or more than {MAX_MAT_BYTES >> 20} MiB once unpacked")
            _check_elements(memoryview(inflated), depth + 1, allowance)
        elif kind == _MATRIX and size:
            flags, dimensions, *rest = _check_elements(body, depth + 1, allowance)
            is_complex, array_class, count = bool(flags[1] & 8), flags[0], math.prod(dimensions.cast("I"))
            n_parts_needed = 1 if array_class in (_CELL, _STRUCT) else 2 + is_complex
            if array_class == _SPARSE or array_class > 15 or count > size or len(rest) < n_parts_needed:
                raise ValueError("it holds something other than full arrays and structs, or is damaged")
        elif kind not in (_MATRIX, *_DATA_TYPES):
            raise ValueError("an element of unknown type")
        bodies.append(body)
        data = data[8 if is_small else 8 + size + (-size % 8) * (kind != _COMPRESSED) :]
    return bodies


def _read_hdf5(path: Path) -> dict[str, Any]:
    h5py = _h5py_for(path)
    allowance = [MAX_MAT_BYTES]

    def convert(node: Any, depth: int) -> Any:
        allowance[0] -= 2**16 + getattr(node, "nbytes", 0)
        if depth > _MAX_DEPTH or allowance[0] < 0:
            raise ValueError(f"nested too deep, or more than {MAX_MAT_BYTES >> 20} MiB once unpacked")
        if isinstance(node, h5py.Group):  # Links and external storage could reach other files.
            own = [
                name
                for name in node
                if not name.startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink)
            ]
            return {name: convert(node[name], depth + 1) for name in own}
        if (
            node.external
            or node.is_virtual
            or (node.dtype.kind not in "iufc" and node.dtype.names != ("real", "imag"))
        ):
            return None
        values = node[()]
        return np.squeeze(values["real"] + 1j * values["imag"] if node.dtype.names else values).T

    with h5py.File(path, "r") as file:
        return dict(convert(file, 0))
