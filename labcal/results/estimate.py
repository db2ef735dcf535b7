"""What a method hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from labcal.arrays import FloatArray
from labcal.model.channels import ChannelErrors
from labcal.model.forward import ALONG_RAIL
from labcal.model.response import BoardResponse
from labcal.results.contents import AzimuthAccuracy, StopFit


@dataclass(frozen=True, slots=True, kw_only=True)
class Echoes:
    """Where the echoes lay that a calibration rests on, and what was known of them.

    `sines` is the stretch of directions that they fill, `sine` their weighted mean.
    """

    range_m: float
    sine: float
    sines: tuple[float, float]
    is_target: bool = True
    is_size_known: bool = False

    @classmethod
    def of_target(cls, target_m: FloatArray, span_m: float = 0.0, **known: bool) -> "Echoes":
        """One target, as seen along a sweep of that length."""
        range_m = float(np.linalg.norm(target_m))
        low, high = (
            (target_m[0] + end_m) / np.linalg.norm(target_m + end_m * ALONG_RAIL)
            for end_m in (-span_m / 2, span_m / 2)
        )
        return cls(
            range_m=range_m, sine=float(target_m[0] / range_m), sines=(float(low), float(high)), **known
        )


@dataclass(frozen=True, eq=False)
class JointFit:
    """What only the methods that fit every channel at every stop know.

    Several runs may add how well they have placed the TX block.
    """

    sigma: ChannelErrors
    tx_offset_sigma_m: float | None = None


@dataclass(frozen=True, slots=True)
class Accuracy:
    """`budget_deg` holds, by name, each rms phase error that is not in the fit's error bars."""

    azimuth_range_deg: tuple[float, float]
    budget_deg: dict[str, float]
    by_azimuth: AzimuthAccuracy | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """`measured_deg` is, by name, each rms phase error of a method that has no error bars of its own.

    A method that has assessed itself gives `accuracy`; for the others it follows from `echoes`.
    """

    response: BoardResponse
    echoes: Echoes | None = None
    range_bias_is_absolute: bool = False
    target_m: FloatArray | None = None
    joint: JointFit | None = None
    elevation_is_absolute: bool = False
    accuracy: Accuracy | None = None
    stops: StopFit | None = None
    measured_deg: Mapping[str, float] = field(default_factory=dict)

    @property
    def channels(self) -> ChannelErrors:
        return self.response.channels
