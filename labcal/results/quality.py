"""A calibration's verdict, and the findings that lead to it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Literal

from labcal.arrays import BoolArray

Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Quality:
    """`reasons` run from the gravest to mere notes. `figures` carry their unit in their name.

    `limits` give, for each figure that was judged, where it begins to warn and to fail.
    """

    verdict: Verdict
    reasons: tuple[str, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict, repr=False, compare=False)

    def _repr_html_(self) -> str:
        reasons = "".join(f"<li>{escape(reason)}</li>" for reason in self.reasons)
        return f"<p><b>{escape(self.verdict.upper())}</b></p><ul>{reasons}</ul>"

    @property
    def separable_residual_deg(self) -> float:
        """The rms phase that one term per TX and one per RX leave unexplained."""
        return self.figures.get("separable_residual_deg", math.nan)


@dataclass
class Findings:
    """Collects what a method notices while it works. A slow one tells `on_progress` (done, total).

    `unused` marks the channels whose TX never sent, which are no fault of the board's.
    """

    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    unused: BoolArray | None = None
    on_progress: Callable[[int, int], None] = field(default=lambda done, total: None)

    def grade(self, name: str, value: float, limits: tuple[float, float], reason: str) -> None:
        """Record a figure, and `reason` if it exceeds the first (warn) or second (fail) limit."""
        self.figures[name], self.limits[name] = float(value), (float(limits[0]), float(limits[1]))
        if not value <= limits[1]:
            self.failures.append(reason)
        elif value > limits[0]:
            self.warnings.append(reason)

    def adopt(self, other: "Findings", prefix: str) -> None:
        """Take over the other's sentences, but not its figures."""
        self.failures += [prefix + text for text in other.failures]
        self.warnings += [prefix + text for text in other.warnings]
        self.notes += [prefix + text for text in other.notes]

    def quality(self) -> Quality:
        verdict: Verdict = "fail" if self.failures else "warn" if self.warnings else "pass"
        return Quality(
            verdict, (*self.failures, *self.warnings, *self.notes), dict(self.figures), dict(self.limits)
        )


class UnusableSweep(Exception):
    """Ends a method early. The caller turns it into a calibration whose verdict is fail."""
