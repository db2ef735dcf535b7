"""The operator at a terminal, who is asked again until the answer makes sense."""

import textwrap
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from rich.live import Live

from labcal import Calibration, InputError
from labcal.dsp.spectrum import RangeProfile
from procedures.bench.file import Bench
from procedures.live.answers import Answers
from procedures.live.checks import Check
from procedures.live.operate import guide
from procedures.progress import Progress
from procedures.ui.profile_view import draw_profile
from procedures.ui.summary import print_calibration, print_checks
from procedures.ui.terminal import ask, out, progress_bar

_Answer = TypeVar("_Answer")


_REFRESH_S = 0.5
_MENU_WIDTH, _MENU_INDENT = 100, 15


def operate(bench: Bench, answers: Answers | None = None) -> Calibration | None:
    """Guide an operator through a calibration on the terminal. None if they chose not to sweep."""
    answers = answers or Answers()
    return guide(bench, answers, TerminalOperator(answers.take_defaults))


class TerminalOperator:
    def __init__(self, take_defaults: bool) -> None:
        self.take_defaults = take_defaults
        self._step = 0

    def step(self, title: str) -> None:
        self._step += 1
        out.print(f"\n{self._step}. {title}", style="bold")

    def ask(
        self, question: str, default: str, parse: Callable[[str], _Answer], given: object = None
    ) -> _Answer:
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

    def allows(self, question: str, given: bool | None = None) -> bool:
        if given is not None:
            return given
        return self.take_defaults or self.ask(f"{question} (yes or no)", "", _yes_or_no)

    def read_line(self, question: str) -> str:
        return ask(question)

    def say(self, text: str) -> None:
        out.print(text)

    def show_menu(self, advice_by_name: Mapping[str, str]) -> None:
        for place, (name, advice) in enumerate(advice_by_name.items(), 1):
            line = f"  {place}  {name:<9} {advice}"
            out.print(textwrap.fill(line, min(out.width, _MENU_WIDTH), subsequent_indent=" " * _MENU_INDENT))

    def show_checks(self, checks: list[Check]) -> None:
        print_checks(checks)

    def show_calibration(self, calibration: Calibration) -> None:
        print_calibration(calibration)

    def progress(self) -> AbstractContextManager[Progress]:
        return progress_bar()

    def watch(self, look: Callable[[], tuple[RangeProfile | None, list[Check]]]) -> None:
        def picture() -> str:
            profile, failed = look()
            return "\n".join([*([draw_profile(profile)] if profile else []), *map(str, failed)])

        if self.take_defaults or not out.is_terminal:
            out.print(picture())
            return
        done = threading.Event()
        footer = "\nThis picture is live. Press Enter when the echo is where you want it."
        with Live(picture() + footer, console=out, auto_refresh=False, redirect_stdout=False) as live:

            def refresh() -> None:
                while not done.wait(_REFRESH_S):
                    live.update(picture() + footer, refresh=True)

            live.refresh()
            with ThreadPoolExecutor(1) as worker:
                watching = worker.submit(refresh)
                try:
                    self.ask("", "", str)
                finally:
                    done.set()
            watching.result()


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("y", "yes", "n", "no"):
        raise ValueError("Please answer yes or no.")
    return text.lower().startswith("y")
