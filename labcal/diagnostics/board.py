"""Whether what a method found looks like a real board."""

import numpy as np

from labcal.arrays import BoolArray, rms
from labcal.diagnostics import limits
from labcal.model.channels import ChannelErrors
from labcal.model.geometry import name_channels
from labcal.results.quality import Findings, UnusableSweep

# With more of its channels dead than this, it is the measurement that failed, not the board.
_MOST_DEAD = 0.8


def grade_separability(
    measured: ChannelErrors, findings: Findings, limits_deg: tuple[float, float], causes: str
) -> None:
    """Real boards leave 1 to 4 degrees outside TX + RX terms; much more is not the board's doing."""
    phase, gain, bias = measured.split()
    residual_deg = np.degrees(rms(phase.residual))
    findings.figures["separable_residual_db"] = rms(gain.residual)
    findings.figures["separable_residual_mm"] = rms(bias.residual) * 1e3
    findings.grade(
        "separable_residual_deg",
        residual_deg,
        limits_deg,
        f"TX + RX terms leave {residual_deg:.1f} degrees of phase unexplained, "
        f"where a good measurement leaves under {limits_deg[0]:g}. {causes}",
    )


def check_common_bias(apparent_m: float, range_m: float, findings: Findings) -> None:
    if not limits.PLAUSIBLE_COMMON_BIAS_M[0] < apparent_m - range_m < limits.PLAUSIBLE_COMMON_BIAS_M[1]:
        findings.fail(
            f"The wavefront puts the target at {range_m:.2f} m and the beat frequency at {apparent_m:.2f} m. "
            "Check the scale and unit of the positions, and keep the target within about 2 m."
        )


def is_range_known(sigma_m: float, findings: Findings) -> bool:
    """Whether the wavefront fixes the target's range well enough to call the range bias absolute."""
    if not (known := sigma_m < limits.ABSOLUTE_RANGE_SIGMA_M):
        findings.note("The aperture is too small to fix the target's range, so the range bias is relative.")
    return bool(known)


def report_dead(dead: BoolArray, n_candidates: int, findings: Findings, other_causes: str = "") -> None:
    if findings.unused is not None and not findings.unused.all():
        n_candidates -= int(np.count_nonzero(dead & findings.unused))
        dead = dead & ~findings.unused
    if dead.sum() > _MOST_DEAD * n_candidates or n_candidates - dead.sum() < 2:
        raise UnusableSweep(
            f"Only {n_candidates - dead.sum()} of {n_candidates} channels see a usable echo. "
            f"Use a stronger or nearer target, or record more loops. {other_causes}".strip()
        )
    if dead.any():
        findings.warn(
            f"No usable echo in {name_channels(dead)}: left uncalibrated. "
            "Check that these antennas are enabled and unobstructed."
        )
