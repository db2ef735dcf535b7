"""Renewing a calibration from a recorded capture of a room or a reflector."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

import labcal
from labcal import Calibration
from procedures.offline.correction import CalibrationSource, load_for, pair
from procedures.offline.recording import ReadOptions, expecting, fingerprint
from procedures.offline.rows import stillness_doubts
from procedures.offline.upkeep import some_frames, stamped
from procedures.progress import log


def refresh(
    capture: str | PathLike[str],
    calibration: CalibrationSource,
    *,
    range_m: float | None = None,
    reading: ReadOptions | None = None,
) -> Calibration:
    """The calibration with each chip's phase and gain renewed. Nothing is written."""
    reading = expecting(reading, range_m)
    paired = pair(capture, calibration, reading)
    source, waveform = paired.capture, paired.capture.config.waveform
    old = replace(load_for(calibration, waveform.chirp, paired.radar), array=paired.array)
    samples = source.average().samples
    if range_m is None and waveform.n_loops > 1:
        renewed = labcal.refresh(old, np.stack(some_frames(source, source.settled_frames)), waveform)
    else:  # With one loop nothing tells what moves, and a reflector that is named must keep still.
        for doubt in stillness_doubts(source, insist=reading.insist):
            log.warning(doubt)
        renewed = labcal.refresh(old, samples, waveform.chirp, range_m)
    provenance = {
        "refreshed_with": Path(capture).resolve().name,
        "fingerprints": f"{old.provenance.get('fingerprints', '')} {fingerprint(samples)}".strip(),
    }
    return stamped(replace(renewed, provenance={**old.provenance, **provenance}), paired.radar)
