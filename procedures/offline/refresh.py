"""Renewing a calibration from a recorded capture of a room or a reflector."""

from dataclasses import replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path

import labcal
from labcal import Calibration
from procedures.offline.correction import CalibrationSource, load_for, pair
from procedures.offline.recording import ReadOptions, fingerprint
from procedures.offline.rows import stillness_doubts
from procedures.progress import log


def refresh(
    capture: str | PathLike[str],
    calibration: CalibrationSource,
    *,
    range_m: float | None = None,
    reading: ReadOptions | None = None,
) -> Calibration:
    """The calibration with each chip's phase and gain renewed. Nothing is written."""
    paired = pair(capture, calibration, reading)
    for doubt in stillness_doubts(paired.capture):
        log.warning(doubt)
    chirp, samples = paired.capture.config.waveform.chirp, paired.capture.average().samples
    old = load_for(calibration, chirp)
    renewed = labcal.refresh(replace(old, array=paired.array), samples, chirp, range_m)
    provenance = {
        "refreshed_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "refreshed_with": Path(capture).resolve().name,
        "fingerprints": f"{old.provenance.get('fingerprints', '')} {fingerprint(samples)}".strip(),
    }
    return replace(renewed, provenance={**old.provenance, **provenance})
