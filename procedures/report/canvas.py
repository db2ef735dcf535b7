"""Figures without pyplot, so that no screen and no global state is involved."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from labcal.files import atomic_path


def panels(
    rows: int, columns: int, size_in: tuple[float, float], grid: bool = True
) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=size_in, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for one in axes if grid else ():
        one.grid(alpha=0.3)
    return figure, axes


def plain(text: str) -> str:
    """Between dollar signs, Matplotlib would read a user's name for something as mathematics."""
    return text.replace("$", r"\$").lstrip("_")


def png_bytes(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def save_png(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic_path(path, overwrite) as scratch:
        scratch.write_bytes(png_bytes(figure))
