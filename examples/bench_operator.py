"""The guided dialogue, with a lab's own choices made beforehand: python bench_operator.py bench.yaml"""

import sys

import procedures

bench = procedures.load_bench(sys.argv[1])
calibration = procedures.operate(bench, procedures.Answers(home=True, method="nf-joint", height_m=0.0))
sys.exit(0 if calibration and calibration.quality.verdict != "fail" else 1)
