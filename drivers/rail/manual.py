"""A micrometer stage, with a person as its motor."""

import re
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

    def __init__(
        self, ask: Callable[[str], str] = input, travel_m: tuple[float, float] | None = None
    ) -> None:
        self._ask, self._travel_m = ask, travel_m
        self._position_m: float | None = None

    def connect(self) -> RailInfo:
        question = "What does the stage read at the two ends of its travel, in mm (such as 0 to 25)? "
        while self._travel_m is None:
            self._travel_m = _two_ends_m(self._answer(question))
        return RailInfo(identity="manual stage", travel_m=self._travel_m, has_origin=True)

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

    def _answer(self, question: str) -> str:
        try:
            return self._ask(question).lower().replace("mm", "").strip()
        except EOFError:
            raise DeviceError(
                "A manual stage needs an operator, but the input has ended. Use a terminal."
            ) from None

    def _reading_m(self, question: str, default_m: float | None) -> float | None:
        answer = self._answer(question).replace(",", ".")
        with suppress(ValueError):
            if abs(float(answer)) < 1e5:
                return float(answer) / 1e3
        return None if answer else default_m

    def stop(self) -> bool:
        """Nothing moves by itself."""
        return True

    def close(self) -> None:
        """There is no link to release."""


def _two_ends_m(answer: str) -> tuple[float, float] | None:
    """From `0 to 25`, `0-25`, `-12,5 12,5`, or `25` for a scale that starts at zero."""
    number = r"(-?\d{1,5}(?:[.,]\d+)?)"
    if not (match := re.fullmatch(rf"(?:{number}(?: *to *| *- *| *; *|,? +))?{number}", answer)):
        return None
    if re.fullmatch(rf"{number} +-{number}", answer):
        return None  # The dash could be a minus sign.
    low_m, high_m = sorted(float(text.replace(",", ".")) / 1e3 for text in match.groups("0"))
    return (low_m, high_m) if low_m < high_m else None


class ManualSettings(RailSettings):
    is_wired: ClassVar[bool] = False

    def open(self, site: Site) -> Rail:
        return ManualRail(site.ask, self.travel_m)
