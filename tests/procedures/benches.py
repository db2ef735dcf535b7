"""Small, quick benches on the simulator."""

import sys
from contextlib import contextmanager

import yaml

from procedures import Bench
from procedures.bench.simulation import pointed_at, simulate
from tests.support import score

LABCAL = [sys.executable, "-m", "procedures"]
QUICK = {
    "radar": {"host": "simulator", "timeout_s": 1.5},
    "rail": {"port": "simulator"},
    "chirp": {"samples": 128, "sample_rate_ksps": 2500, "loops": 1, "frames": 3, "frame_period_ms": 5},
    "sweep": {"stops": 6},
    "simulator": {"scene": "attic", "snr_db": 18, "flaws": "none"},
    "calibration": {"height_m": 0},
}
N_CAPTURES = 7


def quick_bench(**changes):
    return Bench.model_validate(QUICK).changed(changes)


def write_bench(path, bench):
    path.write_text(yaml.safe_dump(bench.model_dump(mode="json", exclude_defaults=True)))
    return path


@contextmanager
def served(**changes):
    """A simulator that outlives each sweep, as real devices do, and the bench that points at it."""
    bench = quick_bench(**changes)
    with simulate(bench) as simulator:
        yield simulator, pointed_at(bench, simulator)


def assert_as_good_as_clean(simulator, calibration):
    """A clean quick sweep leaves about 0.17 degrees; the faults cause several."""
    errors = score(simulator.world, calibration)
    assert calibration.quality.verdict == "pass", calibration.quality.reasons
    assert errors["phase_deg"] < 0.3 and errors["pointing_deg"] < 0.05 and errors["range_bias_mm"] < 0.15, (
        errors
    )


def assert_at_rest(simulator):
    # The instant clock would finish any move at the moment that it is asked about.
    was_realistic, simulator._clock.realistic = simulator._clock.realistic, True
    assert not simulator._motor.is_moving()
    simulator._clock.realistic = was_realistic
    assert not any(chip.is_framing for chip in simulator._device("tda2").chips)


def interrupt_after(n_stops):
    def progress(activity, done, total):
        if activity == "Sweeping" and done >= n_stops:
            raise KeyboardInterrupt

    return progress
