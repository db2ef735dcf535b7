"""What a near post adds to a wide calibration: the absolute range bias, and the channels off the line."""

from dataclasses import replace

import numpy as np

from labcal.arrays import at_most, wrap
from labcal.diagnostics.echoes import near_echoes
from labcal.dsp.spectrum import range_profile
from labcal.dsp.tilt import fit_tilt
from labcal.methods.joint.near import estimate_near_joint
from labcal.methods.options import MethodOptions
from labcal.model.curves import AntennaCurves
from labcal.model.forward import NEPERS_PER_DB
from labcal.model.geometry import AntennaArray
from labcal.model.sweep import Sweep
from labcal.results.contents import ChannelErrors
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


def with_post(
    channels: ChannelErrors, patterns: AntennaCurves, post: Estimate, array: AntennaArray
) -> ChannelErrors:
    """The line keeps its values, but for the common bias. The other channels are joined to it at the post.

    There, each receiver's channels on the line show what the post's nearness does to that receiver.
    """
    near, shared = post.channels, channels.known & post.channels.known
    assert post.echoes
    logs = patterns.logs_at(np.array([post.echoes.sine]))[..., 0]
    seen = np.array([near.phase_rad - logs.imag, near.gain_db - logs.real / NEPERS_PER_DB, near.range_bias_m])
    own = np.array([channels.phase_rad, channels.gain_db, channels.range_bias_m])
    own[2] += post.range_bias_is_absolute * np.mean((seen[2] - own[2])[shared])
    seen[0] -= fit_tilt(seen[0] - own[0], array)[1]
    apart = np.where(shared, seen - own, 0)
    apart[0] = wrap(apart[0])
    joined = seen - apart.sum(axis=1, keepdims=True) / np.maximum(shared.sum(axis=0), 1)
    joined[0] = wrap(joined[0])
    return ChannelErrors(*np.where(array.on_line, own, joined))
