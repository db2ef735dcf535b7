"""What people do at a bench. Only the names listed here are public."""

from procedures.bench import Bench, init_bench, load_bench
from procedures.judge import Check
from procedures.operate import Answers, operate
from procedures.preflight import check
from procedures.replay import load_recording, replay
from procedures.sweep import sweep

__all__ = [
    "Answers",
    "Bench",
    "Check",
    "check",
    "init_bench",
    "load_bench",
    "load_recording",
    "operate",
    "replay",
    "sweep",
]
