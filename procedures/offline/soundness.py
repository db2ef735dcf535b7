"""Whether a capture's samples can be trusted at all. Every command that reads samples asks here."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from drivers import Capture
from drivers.formats.captures.layout_doubts import idle_lane_doubt, layout_doubts, misreads_offset_binary
from labcal import InputError
from labcal.arrays import ComplexArray
from labcal.diagnostics.artefacts import corruption
from labcal.errors import LostData


def _first_blocks(capture: Capture, frames: Iterable[int]) -> Iterator[ComplexArray]:
    for frame in frames:
        with suppress(LostData):  # Whoever reads that frame will say so.
            yield next(capture.blocks([frame]))


def damage(capture: Capture) -> list[str]:
    """Corrupt words. Offset binary and idle lanes can look corrupt too, and are named as what they are."""
    frames = capture.settled_frames
    causes = map(corruption, _first_blocks(capture, dict.fromkeys([frames[0], frames[-1]])))
    cause = next(filter(None, causes), None)
    if not cause or misreads_offset_binary(capture) or idle_lane_doubt(capture):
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
