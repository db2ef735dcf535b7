"""What people do at a bench. Only the names listed here are public."""

from procedures.batch import replay_each
from procedures.bench import Bench, init_bench, load_bench
from procedures.describe import inspect
from procedures.iq import measure_iq
from procedures.judge import Check
from procedures.operate import Answers, operate
from procedures.preflight import check
from procedures.process import apply, detect, image
from procedures.recording import ReadOptions, load_recording
from procedures.replay import replay
from procedures.report import write_report
from procedures.sweep import sweep
from procedures.verify import verify

__all__ = [
    "Answers",
    "Bench",
    "Check",
    "ReadOptions",
    "apply",
    "check",
    "detect",
    "image",
    "init_bench",
    "inspect",
    "load_bench",
    "load_recording",
    "measure_iq",
    "operate",
    "replay",
    "replay_each",
    "sweep",
    "verify",
    "write_report",
]
