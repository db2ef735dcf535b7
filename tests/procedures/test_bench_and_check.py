import json
import subprocess

import pytest

import procedures
from labcal import InputError
from procedures.live.preflight import check_settings
from tests.procedures.benches import LABCAL, quick_bench, write_bench

MINIMAL = "radar:\n  host: simulator\nrail:\n  port: simulator\n"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "bench.yaml").write_bytes(text.encode(encoding))
    return procedures.load_bench(tmp_path / "bench.yaml")


def test_the_file_from_init_passes_its_checks_and_shows_the_defaults(tmp_path, cli):
    assert cli("init", tmp_path).status == 0 and cli("init", tmp_path).status == 2
    result, written = cli("check", tmp_path / "bench.yaml"), procedures.load_bench(tmp_path / "bench.yaml")
    assert result.status == 0 and "FAIL" not in result.out and "WARN" not in result.out
    defaults = load(tmp_path, MINIMAL).changed(
        {"sweep": {"mode": "moving"}, "simulator": {"scene": "post", "restarts": True}, "chirp": {"loops": 2}}
    )
    assert written.model_dump() == defaults.model_dump()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("chirp:\n  slope_mhz_per_us: 60.5 # µs\n", "utf-8-sig"),
        ("chirp:\r\n  slope_mhz_per_us: 60,5 # µs\r\n", "cp1252"),
        ("Chirp:\n  Slope_MHz_per_us: 605e-1\nsweep:\n", "utf-16"),
        (
            "chirp: {slope_mhz_per_us: '60.5', samples: 0512, sample_rate_ksps: 1e4, start_ghz: 77e9}\n",
            "utf-8",
        ),
    ],
)
def test_a_bench_file_as_people_type_it(tmp_path, text, encoding):
    assert load(tmp_path, MINIMAL + text, encoding) == load(
        tmp_path, MINIMAL + "chirp:\n  slope_mhz_per_us: 60.5"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            MINIMAL + "sweep:\n  setle_s: 1\n",
            r"line 6, sweep\.setle_s: unknown key\. Did you mean settle_s\?",
        ),
        (MINIMAL + "  driver: gbrl\n", r"rail\.driver.*Did you mean grbl"),
        (MINIMAL + "simulator:\n  faults:\n    - kind: walkers\n", "Did you mean walker"),
        (MINIMAL + "chirp:\n  start_ghz: 77000\n", r"line 6, chirp\.start_ghz"),
        (MINIMAL + "chirp:\n  sample_rate_ksps: 10,000\n", "line 6.*decimals or thousands"),
        (MINIMAL + "sweep:\n  settle_s: 1:30\n", "settle_s"),
        (MINIMAL + "  port: COM3\n", "line 5: port is given twice"),
        (MINIMAL + "\tbaud: 9600\n", "line 5.*spaces"),
        (MINIMAL + '  visa_library: "C:\\new\\visa.dll"\n', "single quotes"),
        (MINIMAL + "version: 2\n", "Upgrade"),
        (MINIMAL + "a: &a [1]\nb: *a\n", "aliases"),
        (MINIMAL + "a: " + "[" * 5000, "nesting"),
        (MINIMAL.replace("host: simulator", "driver: tda2"), r"radar\.host: Field required"),
        (MINIMAL.replace("host: simulator", "host: 127.0.0.1"), "add firmware"),
        (MINIMAL.replace("port: simulator", "port: COM3\n  driver: zaber"), "add microstep_um"),
        ("", "radar: Field required"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("changes", "name", "status"),
    [
        ({"chirp": {"slope_mhz_per_us": 87}}, "chirp", 1),
        ({"calibration": {"method": "ff"}}, "plan", 1),
        ({"sweep": {"centre_mm": -20}}, "travel", 1),
        ({"sweep": {"step_mm": 1.1}, "calibration": {"method": "ff-joint"}}, "plan", 1),
        ({"sweep": {"step_mm": 8 * 0.975887}, "calibration": {"method": "ff-joint"}}, "plan", 1),
        ({"simulator": {"scene": "empty"}}, "echo", 1),
        ({"simulator": {"faults": [{"kind": "clipping", "times": 9}]}}, "clipping", 1),
        ({"simulator": {"faults": [{"kind": "walker", "times": 9}]}}, "still scene", 1),
        ({"simulator": {"faults": [{"kind": "dead_chip", "times": 9}]}}, "chips", 3),
        ({"simulator": {"faults": [{"kind": "failed_bring_up", "times": 9}]}}, "radar", 3),
        ({"rail": {"port": "no-such-port"}}, "rail", 3),
    ],
)
def test_each_check_can_fail_and_gives_its_cure(tmp_path, cli, changes, name, status):
    result = cli("check", write_bench(tmp_path / "bench.yaml", quick_bench(**changes)), "--json")
    failed = next(check for check in json.loads(result.out) if check["verdict"] == "fail")
    assert (result.status, failed["name"]) == (status, name) and failed["cure"]


def test_too_little_disk_space_fails(tmp_path, mocker):
    mocker.patch("shutil.disk_usage").return_value.free = 10**6
    assert [check.name for check in procedures.check(quick_bench(), tmp_path) if check.verdict == "fail"] == [
        "disk space"
    ]


def test_a_dry_run_prints_the_moves_and_touches_nothing(tmp_path, cli, mocker):
    mocker.patch("socket.socket", side_effect=AssertionError)
    bench_file = write_bench(tmp_path / "bench.yaml", quick_bench(sweep={"centre_mm": -100}))
    result = cli("sweep", bench_file, "--out", tmp_path / "run", "--dry-run")
    assert result.out.count("-141.4752  record") == 2 and result.out.count("-142.4752  run-up") == 2
    assert list(tmp_path.iterdir()) == [bench_file]


def test_sim_serves_the_bench_that_it_prints(tmp_path, cli):
    command = [*LABCAL, "sim", write_bench(tmp_path / "quick.yaml", quick_bench())]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            (tmp_path / "served.yaml").write_text("".join(iter(server.stdout.readline, "\n")))
            assert cli("sweep", tmp_path / "served.yaml", "--out", tmp_path / "run").out.startswith("PASS")
        finally:
            server.terminate()


def test_a_dry_run_fails_a_plan_that_the_rail_cannot_hold(tmp_path, cli):
    bench = quick_bench(rail={"travel_mm": (0, 50)}, sweep={"stops": 86}, calibration={"method": "nf"})
    result = cli("sweep", write_bench(tmp_path / "bench.yaml", bench), "--dry-run")
    assert result.status == 1 and "another calibration.method" in result.out


def test_a_manual_stage_is_kept_within_its_scale(tmp_path, mocker):
    mocker.patch("builtins.input", lambda question: "25" if "travel" in question else "12.5")
    (travel,) = [
        one for one in procedures.check(quick_bench(rail={"driver": "manual"})) if one.name == "travel"
    ]
    assert travel.finding == "the plan spans 1.7 to 22.3 mm of 0 to 25"


@pytest.mark.parametrize(("samples", "warns"), [(512, False), (1024, True)])
def test_a_cascade_chirp_longer_than_tis_example_allows_is_warned_of(tmp_path, samples, warns):
    checks = check_settings(quick_bench(chirp={"samples": samples, "sample_rate_ksps": 20_000}), tmp_path)
    assert [one.verdict for one in checks if one.name.startswith("chirp")] == ["pass"] + ["warn"] * warns
