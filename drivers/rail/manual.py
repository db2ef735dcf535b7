"""A micrometer stage, with a person as its motor."""

from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from drivers.rail import Rail, RailInfo
from drivers.rail.settings import RailSettings
from drivers.settings import Site
from labcal import DeviceError

_TOLERANCE_M = 0.2e-3


class ManualRail:
    """`ask` shows a line to the operator and returns the answer. It waits as long as the person needs."""

    def __init__(self, ask: Callable[[str], str] = input) -> None:
        self._ask = ask
        self._position_m: float | None = None

    def connect(self) -> RailInfo:
        return RailInfo(identity="manual stage")

    def home(self) -> float:
        return self.move_to(0.0)

    def move_to(self, position_m: float) -> float:
        question = (
            f"Turn the stage to {position_m * 1e3:.3f} mm, let go, and press Enter (or type its reading): "
        )
        while (reading_m := self._reading_m(question, position_m)) is None or abs(
            reading_m - position_m
        ) > _TOLERANCE_M:
            question = f"That is not a reading near {position_m * 1e3:.3f} mm. Try again: "
        self._position_m = reading_m
        return reading_m

    def read_position(self) -> float:
        while self._position_m is None:
            self._position_m = self._reading_m("What does the stage read, in mm? ", None)
        return self._position_m

    def _reading_m(self, question: str, default_m: float | None) -> float | None:
        try:
            answer = self._ask(question).strip().lower().removesuffix("mm").replace(",", ".")
        except EOFError:
            raise DeviceError(
                "A manual stage needs an operator, but the input has ended. Use a terminal."
            ) from None
        with suppress(ValueError):
            if abs(float(answer)) < 1e5:
                return float(answer) / 1e3
        return None if answer else default_m

    def stop(self) -> None:
        """Nothing moves by itself."""

    def close(self) -> None:
        """There is no link to release."""


class ManualSettings(RailSettings):
    is_wired: ClassVar[bool] = False

    def open(self, site: Site) -> Rail:
        return ManualRail(site.ask)
