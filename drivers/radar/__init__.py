"""What a sweep needs of a radar."""

from collections.abc import Callable, Generator
from pathlib import Path
from typing import Protocol, TypeAlias, runtime_checkable

from labcal import Waveform

SeeCopy: TypeAlias = Callable[[int, int], None]
"""Called with the bytes of samples copied so far, first 0, and how many there are."""


class Radar(Protocol):
    """Every method returns in bounded time, or raises `DeviceError`."""

    def configure(self, waveform: Waveform) -> Waveform:
        """Bring the chips up from reset; return the waveform as they hold it, quantised.

        Each call runs a new RF init, which can change the phases being measured.
        """

    def record(self, name: str) -> None:
        """Record one capture on the radar's own storage, under a name not used before."""

    def fetch(self, name: str, folder: Path) -> None:
        """Copy a finished capture into `folder`. May run in another thread while `record` does."""

    def temperatures_c(self) -> tuple[float, ...]:
        """One temperature per chip; empty if the link cannot tell."""

    def identity(self) -> dict[str, str]:
        """What the radar says about itself, for the run's records."""

    def stop(self) -> bool | None:
        """Stop transmitting and recording. Safe to call twice, and after any error. False if it could not."""

    def close(self) -> None:
        """Stop, and release the link. `configure` opens it again."""


@runtime_checkable
class HasStorage(Protocol):
    """A radar that records to a disk of its own, which pre-flight then checks."""

    def storage_bytes(self, n_captures: int) -> tuple[int, int]:
        """What that many captures need at most, and what is free."""


@runtime_checkable
class KeepsTraces(Protocol):
    """A radar whose log files gather on a small disk, and which stops working once that is full."""

    def trace_room(self) -> tuple[int, str]:
        """The bytes free there, and how to free more. It needs no bring-up."""


@runtime_checkable
class CopiesSlowly(Protocol):
    """A radar whose captures come over a network, so that copying is timed and shown."""

    def fetch_watched(self, name: str, folder: Path, see: SeeCopy) -> None:
        """As `fetch`. An exception from `see` ends the copy."""


@runtime_checkable
class RecordsWhile(Protocol):
    """A radar that goes on recording while something else is done."""

    def record_while(self, name: str, n_frames: int, action: Callable[[], object]) -> None:
        """As `record`, with that many frames and no new RF init. `action` is called once they have begun."""


@runtime_checkable
class Streams(Protocol):
    """A radar that sends frame after frame to the PC, with no gaps between recordings."""

    def stream(self) -> Generator[tuple[int, bytearray]]:
        """Each whole frame's number and bytes, with no new RF init. Closing it stops the radar."""
