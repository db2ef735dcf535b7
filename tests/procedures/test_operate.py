import signal
import sys

import pytest

from labcal import Calibration
from tests.procedures.benches import (
    LABCAL,
    assert_as_good_as_clean,
    assert_at_rest,
    quick_bench,
    served,
    write_bench,
)


def converse(bench_file, *exchanges):
    pexpect = pytest.importorskip("pexpect")
    terminal = pexpect.spawn(
        LABCAL[0],
        [*LABCAL[1:], "operate", bench_file.name],
        cwd=bench_file.parent,
        encoding="utf-8",
        # A suite run in the background ignores Ctrl-C, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    for awaited, typed in exchanges:
        terminal.expect(awaited, timeout=60)
        terminal.sendintr() if typed is None else terminal.sendline(typed)
    terminal.expect(pexpect.EOF, timeout=60)
    assert "Traceback" not in terminal.before
    return terminal.wait()


UP_TO_THE_PROFILE = ("path clear", "y"), ("Home the rail", "y"), ("Jog by", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_an_operator_gets_from_start_to_a_saved_calibration_despite_slips(tmp_path):
    with served() as (simulator, bench):
        bench_file = write_bench(tmp_path / "bench.yaml", bench)
        typed_ahead = "Connect and check", "y\ny\n"
        assert converse(bench_file, typed_ahead, ("path clear", "no")) == 0 and not simulator._motor.n_moves
        assert converse(bench_file, *UP_TO_THE_PROFILE, ("picture is live", None)) == 130
        assert_at_rest(simulator)
        status = converse(
            bench_file,
            ("path clear", ""),
            ("answer yes or no", "y"),
            ("Home the rail", "y"),
            ("Jog by", "500"),
            ("fits only", "-2,5"),
            (r"is at -152\.5 mm", ""),
            (r"Strongest echoes: 1\.0", ""),
            (r"Method\?", "9"),
            ("from 1 to 7", "2"),
            ("Range of the target", "far"),
            ("give a number", "1.1 m"),
            ("height above", ""),
            ("How many stops", "2"),
            ("give a number", "8"),
            ("Folder for", "."),
            ("in use", ""),
            (r"Start\?", "y"),
            (r"(?s)PASS.*Add a pan", ""),
            ("Save a copy", "bench.yaml"),
            ("already exists", "board 7.json"),
        )
    assert status == 0
    assert_as_good_as_clean(simulator, Calibration.load(tmp_path / "board 7.json"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_sweep_interrupted_at_the_terminal_resumes_with_the_operators_choices(tmp_path, cli):
    with served() as (simulator, bench):
        bench_file = write_bench(tmp_path / "bench.yaml", bench)
        answers = (
            ("picture is live", ""),
            (r"Method\?", ""),
            ("Range of", ""),
            ("height", ""),
            ("How many", "40"),
        )
        start = ("Folder for", ""), (r"Start\?", "y"), (r"[ m][2-9]/41", None)
        assert converse(bench_file, *UP_TO_THE_PROFILE, *answers, *start) == 130
        assert_at_rest(simulator)
        assert cli("sweep", bench_file, "--out", tmp_path / "run1", "--resume").status == 0
    assert len(Calibration.load(tmp_path / "run1" / "calibration.json").stops.names) == 41


def test_flags_answer_every_question(tmp_path, cli):
    bench_file = write_bench(tmp_path / "bench.yaml", quick_bench())
    flags = (
        "--home",
        "--centre-mm",
        -140,
        "--method",
        "nf-joint",
        "--range",
        1,
        "--height",
        0,
        "--stops",
        5,
        "--yes",
    )
    assert (
        cli("operate", bench_file, *flags, "--out", tmp_path / "run", "--save", tmp_path / "cal.json").status
        == 0
    )
    assert Calibration.load(tmp_path / "cal.json").target_position_m == pytest.approx((-0.16, 0, 1), abs=2e-3)
    refused = cli("operate", bench_file, "--yes", "--centre-mm", 40)
    assert refused.status == 2 and "fits only" in refused.err
