"""What a user may tell a method.

Equation numbers are those of Guerzoni et al., "Novel Movement-Based Methods for the Calibration of
Colocated MIMO Radars".
"""

from dataclasses import dataclass

from labcal.errors import InputError
from labcal.model.forward import TargetShape

_MAX_RADIUS_M = 0.5


@dataclass(frozen=True, slots=True, kw_only=True)
class MethodOptions:
    """A method ignores the options that do not concern it.

    range_m: from the array's centre to the target. tc takes it as exact; near-field methods as a hint.
    target_height_m: above the array's centre. A horizontal rail cannot find it, so without it nf-joint
        leaves the channels off the line uncalibrated.
    target_radius_m: of an upright post, which needs no height; or, with a height, of a sphere.
        Ranges are to its near face.
    far_field_m: far-field methods ignore nearer echoes.
    plane_wave: tc leaves the reflector's wavefront curvature in, as the paper and TI do.
    periodogram: tc and nf read tones off the zero-padded FFT, (38)-(41), with no refinement.
    echo_m: where the reflector's echo appears, bias included. Without `range_m`, tc picks its echo by this.
    """

    range_m: float | None = None
    target_height_m: float | None = None
    far_field_m: float | None = None
    plane_wave: bool = False
    periodogram: bool = False
    target_radius_m: float | None = None
    echo_m: float | None = None

    @property
    def shape(self) -> TargetShape:
        is_post = self.target_radius_m is not None and self.target_height_m is None
        return TargetShape(self.target_radius_m or 0.0, is_post)

    def __post_init__(self) -> None:
        if not 0 <= (self.target_radius_m or 0) <= _MAX_RADIUS_M:
            raise InputError(
                f"The radius is {self.target_radius_m:g}. Give it in metres, up to {_MAX_RADIUS_M:g}."
            )
        for name, value in (("range", self.range_m), ("far-field limit", self.far_field_m)):
            if value is not None and not 0.1 <= value <= 1000:
                raise InputError(f"The {name} is {value:g}. Give it in metres, from 0.1 to 1000.")
        if not abs(self.target_height_m or 0) < 0.7 * (self.range_m or 10):
            raise InputError(
                f"The target's height, {self.target_height_m:g} m, is too large for its range. "
                "Give it in metres, and keep the target near boresight."
            )


OF_TARGET = "range_m", "target_height_m", "target_radius_m"
