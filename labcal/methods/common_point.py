"""The paper's measurement set: each channel's one chirp from the common point v'."""

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, rms
from labcal.errors import InputError
from labcal.geometry import name_channels
from labcal.moves import match_moves
from labcal.quality import Findings
from labcal.sweep import Sweep


def chirps_at_common_point(sweep: Sweep, findings: Findings) -> tuple[ComplexArray, FloatArray, BoolArray]:
    """Samples (tx, rx, sample), each channel's q' of (52), and which channels reached v' at all."""
    array = sweep.array
    stop = match_moves(array, sweep.offsets_m).stop_of_channel
    reached, on_line = stop >= 0, array.on_line
    if reached.sum() < 0.75 * on_line.sum():
        raise InputError(
            f"Only {reached.sum()} of {on_line.sum()} channels come to a common point. The paper's "
            f"methods need a stop every {array.pitch_m * 1e3:.5f} mm over "
            f"{np.ptp(array.virtual_m[on_line][:, 0]) * 1e3:.2f} mm; this run has {len(sweep.samples)} "
            f"over {np.ptp(sweep.positions_m) * 1e3:.2f} mm. Use ff-joint or nf-joint, or check the "
            "positions and their unit."
        )
    if not on_line.all():
        findings.notes.append(
            f"{name_channels(~on_line)} lie off the horizontal line, so the rail cannot bring them "
            "to the common point: left uncalibrated."
        )
    if (missed := on_line & ~reached).any():
        findings.warnings.append(f"No stop brings {name_channels(missed)} to the common point: left out.")
    moves_m = sweep.offsets_m[stop]
    points_m = (array.virtual_m[..., 0] + moves_m)[reached]
    findings.figures["common_point_miss_um"] = rms(points_m - points_m.mean()) * 1e6
    tx, rx = np.indices(array.shape)
    return sweep.samples[stop, tx, rx] * reached[..., None], moves_m, reached
