"""The ways in which a real bench falls short of the textbook. Each can be turned off."""

from collections.abc import Iterable
from typing import Literal, get_args

from labcal.errors import InputError

Flaw = Literal[
    "placement",
    "coupling",
    "pattern",
    "ripple",
    "high_pass",
    "drift",
    "jitter",
    "rail",
    "multipath",
    "size",
    "antennas",
    "walls",
    "corners",
    "mount",
    "restart",
]
FLAWS: tuple[Flaw, ...] = get_args(Flaw)


def switches(flaws: Iterable[str]) -> dict[str, float]:
    """1 for each flaw that is on and 0 for the rest. All are drawn anyway, so that a seed gives one board.

    "coupling" and "pattern" are a simpler account of what "antennas" does, so it takes their place.
    """
    chosen = set(flaws)
    if unknown := chosen - set(FLAWS):
        raise InputError(f"There is no flaw {min(unknown)!r}. Choose from {', '.join(FLAWS)}.")
    if "antennas" in chosen:
        chosen -= {"coupling", "pattern"}
    return {flaw: float(flaw in chosen) for flaw in FLAWS}
