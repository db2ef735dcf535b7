"""Sweep unattended: python automated_sweep.py bench.yaml run1

`labcal init` writes a bench file. Run this again after an interruption, and it continues.
"""

import sys

import procedures


def show(activity: str, done: int, total: int) -> None:
    print(f"{activity}: {done} of {total}")


bench = procedures.load_bench(sys.argv[1])
calibration = procedures.sweep(bench, sys.argv[2], resume=True, progress=show)
if calibration:
    print(calibration.quality.verdict, *calibration.quality.reasons, sep="\n")
