"""Calibrate from a recording, and correct a frame: python offline_replay.py run1 cal.json"""

import sys

import procedures

run = sys.argv[1]
calibration = procedures.replay(run)
calibration.save(sys.argv[2])
print(calibration.method, calibration.quality.verdict)

sweep = procedures.load_recording(run).sweep
frame = calibration.apply(sweep.samples[0], sweep.chirp)
print("Corrected (tx, rx, sample):", frame.shape)
