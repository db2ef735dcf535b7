"""The example scripts, on the bench that `labcal init` writes."""

import os
import subprocess
import sys

import pytest

import procedures
from labcal import Calibration
from tests.procedures.benches import write_bench
from tests.support import ROOT

# The default plan, scene and method, with a chirp a quarter as long.
SHORT_CHIRP = {"chirp": {"samples": 128, "sample_rate_ksps": 2500, "loops": 1}}


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "changes", [SHORT_CHIRP, pytest.param({}, marks=pytest.mark.slow)], ids=["short", "whole"]
)
def test_the_scripts_run_on_a_default_bench(tmp_path, changes):
    def run(script, *arguments, typed=""):
        result = subprocess.run(
            [sys.executable, ROOT / "examples" / script, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            input=typed,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    bench = procedures.load_bench(bench_file := procedures.init_bench(tmp_path)).changed(changes)
    if changes:
        write_bench(bench_file, bench)
    assert "\npass\n" in run("automated_sweep.py", bench_file, "run")
    assert f"(12, 16, {bench.chirp.samples})" in run("offline_replay.py", "run", "cal.json")
    assert Calibration.load(tmp_path / "cal.json").method == "wide"
    assert "PASS" in run("bench_operator.py", bench_file, typed="y\n" + "\n" * 4 + "y\n\n")


def test_no_example_is_left_untested():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert all(path.name in tests for path in (ROOT / "examples").glob("*.*"))
