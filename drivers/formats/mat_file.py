"""MATLAB files, as nested dictionaries of numeric arrays."""

from pathlib import Path
from typing import Any

from labcal import InputError

MAX_MAT_BYTES = 512 * 2**20


def read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    if path.stat().st_size > MAX_MAT_BYTES:
        raise InputError(f"{path} is larger than the {MAX_MAT_BYTES >> 20} MiB allowed for a MAT file.")
    try:
        return dict(loadmat(path, simplify_cells=True))
    except Exception as error:  # SciPy raises a dozen kinds on a damaged file.
        raise InputError(f"{path} is not a readable MAT file ({error}). Copy or save it again.") from None
