"""Whether a capture's samples can be trusted at all. Every command that reads samples asks here."""

from drivers import Capture
from drivers.formats.captures.layout_doubts import layout_doubts, misreads_offset_binary
from labcal import InputError
from labcal.diagnostics.artefacts import corruption


def damage(capture: Capture) -> list[str]:
    """Corrupt words. Offset binary that is read as signed looks corrupt too, and is named as what it is."""
    cause = corruption(next(capture.blocks(capture.settled_frames)))
    if not cause or misreads_offset_binary(capture):
        return []
    return [
        f"The data are damaged, or are not in the layout that the configuration gives. {cause}. Check the "
        "LVDS cable and the configuration, and record again."
    ]


def require_layout(capture: Capture) -> None:
    """A wrong layout gives a plausible, wrong result, so a doubt stops the work."""
    if doubts := layout_doubts(capture):
        raise InputError(
            f"{capture.path} contradicts its configuration. {doubts[0]} Correct it, or give another with "
            "--config."
        )


def require_sound(capture: Capture) -> None:
    if faults := damage(capture):
        raise InputError(f"{capture.path}: {faults[0]}")
    require_layout(capture)
