"""What a method brings: its estimator, its check of a plan, and its advice to the operator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from labcal.arrays import FloatArray
from labcal.dsp.spectrum import LEAKAGE_RANGE_M
from labcal.methods.options import MethodOptions
from labcal.model.geometry import AntennaArray
from labcal.model.sweep import Sweep
from labcal.results.estimate import Estimate
from labcal.results.quality import Findings

# A target is looked for from this share of its stated range to this multiple, plus a board's bias.
_NEAREST_SHARE, _FARTHEST_MULTIPLE, _BIAS_ALLOWANCE_M = 0.6, 1.5, 0.15


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a bench must offer. `check_plan` raises `InputError` for rail positions that will not do."""

    advice: str
    check_plan: Callable[[AntennaArray, FloatArray], object] = lambda array, positions_m: None
    has_target: bool = True
    nearest_echo_m: float = LEAKAGE_RANGE_M
    stops_needed: Callable[[AntennaArray], int] = lambda array: 0

    def echo_ranges_m(self, options: MethodOptions) -> tuple[float, float]:
        """Where the echoes that the method uses must lie, and must keep still."""
        if options.range_m and self.has_target:
            nearest_m = max(_NEAREST_SHARE * options.range_m, LEAKAGE_RANGE_M)
            return nearest_m, _FARTHEST_MULTIPLE * options.range_m + _BIAS_ALLOWANCE_M
        return options.far_field_m or self.nearest_echo_m, math.inf


@dataclass(frozen=True, kw_only=True)
class Method(Needs):
    """`merges_runs` says that its estimates carry the error bars by which several runs are weighed.

    A method that fits several runs at once has `estimate_together` instead. One that `needs_grid` gets a
    scan as interpolated stops. `options` are those of `MethodOptions` that it uses.
    """

    estimate: Callable[[Sweep, MethodOptions, Findings], Estimate]
    options: tuple[str, ...]
    merges_runs: bool = False
    needs_grid: bool = False
    estimate_together: Callable[[Sequence[Sweep], Sequence[MethodOptions], Findings], Estimate] | None = None
