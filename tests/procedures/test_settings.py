"""Each driver's own settings, and the target's, which flags may give."""

import pytest

import procedures
from drivers.rail.settings import RailSettings
from drivers.rail.table import RAILS, rail_driver
from labcal import Calibration, InputError, MethodOptions
from procedures.bench.file import bench_of_run
from procedures.bench.simulation import world_of
from procedures.live.plan import plan_offsets_m
from tests.procedures.benches import interrupt_after, quick_bench, write_bench
from tests.support import said, score


class Slider(RailSettings):
    speed_mm_per_s: float = 2.0
    device: str = "usb"


@pytest.fixture
def slider(monkeypatch):
    monkeypatch.setitem(RAILS, "slider", Slider)


def test_a_driver_has_its_own_defaults_and_types(slider):
    bench = quick_bench(rail={"driver": "slider"})
    assert (bench.rail.speed_mm_per_s, rail_driver(bench.rail).device) == (2, "usb")
    named = bench.changed({"rail": {"device": "left"}})
    assert named.changed({"rail": {"driver": "grbl"}}).rail.speed_mm_per_s == 10
    with pytest.raises(InputError, match=r"rail\.device.*integer"):
        named.changed({"rail": {"driver": "zaber"}})


def test_a_drivers_limit_is_reported_with_its_line_and_binds_no_other_driver(tmp_path):
    text = "radar:\n  host: simulator\nrail:\n  port: simulator\n  device: 500\n  driver: {}\n"
    (path := tmp_path / "bench.yaml").write_text(text.format("esp"))
    assert procedures.load_bench(path).rail.driver == "esp"
    path.write_text(text.format("zaber"))
    with pytest.raises(InputError, match=r"line 5, rail\.device.*99"):
        procedures.load_bench(path)


def test_another_drivers_password_is_never_written():
    bench = quick_bench(board="xwr1843", radar={"driver": "dca1000", "ssh_password": "sesame"})
    assert "sesame" not in repr(bench) + bench.model_dump_json()


@pytest.mark.parametrize("command", [["sweep"], ["operate", "--yes"]])
def test_the_radius_may_be_a_flag_and_stays_with_the_run(tmp_path, cli, no_reports, command):
    path = write_bench(tmp_path / "bench.yaml", quick_bench(sweep={"stops": 4}))
    result = cli(*command, path, "--out", tmp_path / "run", "--radius", 0.001)
    assert result.status == 0 and "--radius" not in result.out, result.out + result.err
    assert bench_of_run(tmp_path / "run").calibration.radius_m == 0.001
    assert Calibration.load(tmp_path / "run/calibration.json").range_bias_is_absolute
    with pytest.raises(InputError, match="labcal calibrate"):
        procedures.sweep(procedures.load_bench(path), tmp_path / "run", resume=True, radius_m=0.05)


def test_a_resumed_sweep_remembers_the_radius(tmp_path):
    bench = quick_bench(sweep={"stops": 4}, calibration={"method": "none"})
    with pytest.raises(KeyboardInterrupt):
        procedures.sweep(bench, tmp_path, radius_m=0.05, progress=interrupt_after(1))
    procedures.sweep(bench, tmp_path, resume=True)
    assert bench_of_run(tmp_path).calibration.radius_m == 0.05


@pytest.mark.parametrize(
    ("method", "radius_m", "words"), [("ff", 0.05, "no target"), ("auto", 50, "radius_m")]
)
def test_a_radius_that_cannot_be_used_is_refused_at_once(tmp_path, method, radius_m, words):
    with pytest.raises(InputError, match=words):
        procedures.sweep(quick_bench(calibration={"method": method}), tmp_path / "run", radius_m=radius_m)
    assert not (tmp_path / "run").exists()


def test_a_post_makes_the_bias_absolute_only_once_its_radius_is_known(tmp_path):
    bench = quick_bench(
        sweep={"stops": 12}, simulator={"scene": "post", "flaws": ["size"]}, calibration={"method": "wide"}
    ).changed({"calibration": {"height_m": None}})
    unknown = procedures.sweep(bench, tmp_path, report=False)
    assert not unknown.range_bias_is_absolute and "--radius" in said(unknown)
    known = procedures.replay(tmp_path, options=MethodOptions(target_radius_m=0.05))
    assert known.range_bias_is_absolute and score(world_of(bench), known)["common_range_bias_mm"] < 15


@pytest.mark.parametrize("sweep", [{"mode": "moving", "stops": None}, {"mode": "stops", "stops": 7}])
def test_the_bench_file_sets_a_sweeps_length_and_a_short_rail_does_not_shrink_it(tmp_path, cli, sweep):
    offsets_m = plan_offsets_m(quick_bench(sweep=sweep | {"length_mm": 210}), (0, 0.3))
    assert (offsets_m.min(), offsets_m.max()) == pytest.approx((-0.105, 0.105))
    too_long = write_bench(
        tmp_path / "bench.yaml", quick_bench(sweep=sweep | {"length_mm": 400}, chirp={"frame_period_ms": 100})
    )
    result = cli("sweep", too_long, "--out", tmp_path / "run")
    assert result.status and "travel" in result.out + result.err and not list(tmp_path.rglob("*.bin"))
