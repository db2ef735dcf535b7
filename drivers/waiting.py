"""Waits that Ctrl-C can end. On Windows it cannot end one on a lock or a socket, so those wake often."""

import math
import time
from concurrent.futures import Future, wait
from typing import TypeVar

WAKE_S = 0.05
_Result = TypeVar("_Result")


def result_of(future: Future[_Result], timeout_s: float = math.inf) -> _Result:
    """As `future.result(timeout_s)`."""
    ends_s = time.monotonic() + timeout_s
    while not future.done() and time.monotonic() < ends_s:
        wait([future], WAKE_S)
    return future.result(0)
