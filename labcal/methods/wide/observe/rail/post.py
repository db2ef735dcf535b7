"""What a near post adds to a wide calibration: the absolute range bias."""

from dataclasses import replace

import numpy as np

from labcal.arrays import at_most
from labcal.diagnostics.echoes import near_echoes
from labcal.dsp.spectrum import range_profile
from labcal.methods.joint.near import estimate_near_joint
from labcal.methods.options import MethodOptions
from labcal.model.response import BoardResponse
from labcal.model.sweep import Sweep
from labcal.results.estimate import Estimate
from labcal.results.quality import Findings, UnusableSweep

# Unless its range is given, only an object this near is taken for a post. Furniture stands farther off.
_FARTHEST_POST_M = 1.7
_STOPS_TO_SEE_POST = 8


def fit_post(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate | None:
    """nf-joint's result, if there is a near target and it behaves as one."""
    near_m, _ = near_echoes(range_profile(at_most(_STOPS_TO_SEE_POST, sweep.samples), sweep.chirp))
    range_m = options.range_m or next(iter(near_m[near_m < _FARTHEST_POST_M].tolist()), None)
    if range_m is None:
        return None
    own = Findings()
    try:
        post = estimate_near_joint(sweep, replace(options, range_m=range_m), own)
    except UnusableSweep as cause:
        own.fail(str(cause))
    if own.failures:
        remark = findings.warn if options.range_m else findings.note
        remark(f"The echo at {range_m:.2f} m was not used as a post. {own.failures[0]}")
        return None
    findings.figures["target_range_sigma_mm"] = own.figures["target_range_sigma_mm"]
    if post.range_bias_is_absolute and options.target_radius_m is None:
        # The wavefront is centred on a post's axis, and its echo comes from its face.
        findings.note(
            f"The range bias is relative, as the size of the target at {range_m:.2f} m is unknown. "
            "Give its --radius (0 for a corner reflector) to make it absolute."
        )
        return replace(post, range_bias_is_absolute=False)
    if post.range_bias_is_absolute:
        findings.note(f"The target at {range_m:.2f} m makes the range bias absolute.")
    return post


def with_bias_of_post(board: BoardResponse, post: Estimate) -> BoardResponse:
    """The channels keep their values, but for the common range bias."""
    if not post.range_bias_is_absolute:
        return board
    channels = board.channels
    common_m = np.nanmean(post.channels.range_bias_m - channels.range_bias_m)
    return replace(board, channels=replace(channels, range_bias_m=channels.range_bias_m + common_m))
