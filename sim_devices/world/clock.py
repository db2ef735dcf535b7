"""Simulated time: instant, or as long as real devices take."""

import time
from collections.abc import Callable


class Clock:
    def __init__(self, realistic: bool = False, now: Callable[[], float] = time.monotonic) -> None:
        self.realistic, self.now = realistic, now

    def finish_time(self, duration_s: float) -> float:
        return self.now() + duration_s * self.realistic

    def spend(self, duration_s: float) -> None:
        self.wait_until(self.finish_time(duration_s))

    def wait_until(self, time_s: float) -> None:
        time.sleep(max(time_s - self.now(), 0))
