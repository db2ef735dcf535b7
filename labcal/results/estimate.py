"""What a method hands back."""

from dataclasses import dataclass

from labcal.arrays import FloatArray
from labcal.results.contents import ChannelErrors, StopFit


@dataclass(frozen=True, eq=False)
class JointFit:
    """What only the joint methods know. `range_m` and `sine` say where the echoes were, on average.

    `tx_offset_sigma_m` is set once several runs have pinned down the TX block's place.
    """

    sigma: ChannelErrors
    stops: StopFit
    range_m: float
    sine: float
    tx_offset_sigma_m: float | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    channels: ChannelErrors
    range_bias_is_absolute: bool = False
    target_m: FloatArray | None = None
    joint: JointFit | None = None
