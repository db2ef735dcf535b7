"""Calibrate from a recording, and correct a frame: python offline_replay.py run1 cal.json"""

import sys
from pathlib import Path

import drivers
import procedures

run = Path(sys.argv[1])
calibration = procedures.replay(run)
calibration.save(sys.argv[2])
print(calibration.method, calibration.quality.verdict)

capture = drivers.open_capture(run / "stop_000")
frame = calibration.apply(capture.frame(capture.n_frames - 1), capture.config.waveform.chirp)
print("Corrected (loop, tx, rx, sample):", frame.shape)
