"""Questions to an operator, asked again until the answer makes sense."""

import math
from collections.abc import Callable
from typing import TypeVar

from labcal import InputError
from procedures.terminal import ask, out

_Answer = TypeVar("_Answer")


class Dialogue:
    """With `take_defaults` nothing is asked, so that a script can stand in for the operator."""

    def __init__(self, take_defaults: bool) -> None:
        self.take_defaults = take_defaults
        self._step = 0

    def step(self, title: str) -> None:
        self._step += 1
        out.print(f"\n{self._step}. {title}", style="bold")

    def ask(
        self, question: str, default: str, parse: Callable[[str], _Answer], given: object = None
    ) -> _Answer:
        """`given` is the answer from a flag. `parse` raises ValueError or InputError to say what it wants."""
        is_scripted = given is not None or self.take_defaults
        while True:
            try:
                typed = "" if given is None else str(given)
                typed = (
                    typed if is_scripted else ask(f"{question} [{default}] " if default else f"{question} ")
                )
                return parse(typed.strip() or default)
            except EOFError:
                raise InputError(
                    f"No answer to: {question} Use a terminal, or give flags and --yes."
                ) from None
            except (ValueError, InputError) as objection:
                if is_scripted:
                    raise InputError(f"{question} {objection}") from None
                out.print(f"  {objection}", style="yellow")

    def confirm(self, question: str, given: bool | None = None) -> bool:
        return self.ask(question, "yes", _yes_or_no) if given is None else given


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("y", "yes", "n", "no"):
        raise ValueError("Please answer yes or no.")
    return text.lower().startswith("y")


def number(text: str, low: float, high: float, unit: str) -> float:
    try:
        value = float(text.lower().removesuffix(unit).replace(",", "."))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ValueError(f"Please give a number from {low:g} to {high:g} {unit}.")
    return value
