"""How long jobs tell their caller where they are, and what they have noticed."""

import logging
from collections.abc import Callable
from typing import TypeAlias

log = logging.getLogger("labcal")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with what is being done, how many steps are finished, and how many there are."""


def silent(activity: str, done: int, total: int) -> None:
    """The progress of a caller who does not want any."""
