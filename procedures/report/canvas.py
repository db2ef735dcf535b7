"""Figures without pyplot, so that no screen and no global state is involved."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from labcal import InputError
from labcal.files import atomic_path

_PICTURE_KINDS = ".png", ".pdf", ".svg"


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it though pyplot was never started."""
        return png_bytes(self)


def panels(
    rows: int, columns: int, size_in: tuple[float, float], grid: bool = True
) -> tuple[Figure, list[Any]]:
    figure = _ShownFigure(figsize=size_in, layout="constrained")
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


def check_picture_name(path: Path) -> Path:
    if path.suffix.lower() not in _PICTURE_KINDS:
        raise InputError(
            f"{path.name} names no kind of picture that labcal writes. End it in {', '.join(_PICTURE_KINDS)}."
        )
    return path


def save_picture(figure: Figure, path: Path, overwrite: bool) -> None:
    """In the format that its suffix names."""
    with atomic_path(check_picture_name(path), overwrite) as scratch:
        if path.suffix.lower() == ".png":
            scratch.write_bytes(png_bytes(figure))
        else:
            figure.savefig(scratch, format=path.suffix.lower()[1:])
