"""One contract for both control links."""

from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from drivers import RadarConfig, open_capture
from labcal import DeviceError, InputError
from sim_devices import Fault, SimulatedBench
from tests.drivers.wires import Dribbler, Tap, hang_up, make_radar, serving
from tests.support import CHIRP, WAVEFORM, make_world

pytestmark = pytest.mark.parametrize("kind", ["tda2", "studio-2.1", "studio-3"])
WANTED = replace(WAVEFORM, n_frames=2, n_loops=2, frame_period_s=0.02, tx_order=(1, 0, *range(2, 12)))


@pytest.fixture
def bench():
    with SimulatedBench(make_world("attic")) as simulated:
        yield simulated


def test_a_capture_holds_the_world_as_seen_with_the_quantised_waveform(bench, kind, tmp_path):
    with closing(make_radar(kind, bench)) as radar:
        held = radar.configure(WANTED)
        radar.record("first")
        radar.record("second")
        assert radar.temperatures_c() == (44, 45, 46, 47) and radar.identity()
        radar.stop()
    radar.close()
    radar.fetch("first", tmp_path)
    assert held.chirp.slope_hz_per_s == pytest.approx(78.986e12, rel=1e-5) and bench._board.n_rf_inits == 1
    expected = make_world("attic").capture(held)[1]
    assert np.abs(open_capture(tmp_path, RadarConfig(held)).frame(1) - expected).max() < 1


def test_replies_may_be_split_at_any_byte(bench, kind):
    with serving(bench._device(kind), Dribbler) as port, closing(make_radar(kind, bench, port)) as radar:
        radar.configure(WANTED)
        radar.record("split")
    assert bench.world.n_captures == 1


@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda _: b"\xfe\x01junk" * 50, lambda data: data[:9], hang_up]
)
def test_silence_garbage_and_a_closed_link_are_device_errors_in_bounded_time(bench, kind, spoil):
    with (
        serving(tap := Tap(bench._device(kind))) as port,
        closing(make_radar(kind, bench, port, 0.4)) as radar,
    ):
        radar.configure(WANTED)
        tap.on_reply = spoil
        with pytest.raises(DeviceError, match=r"(?i)power-cycle|NetClose"):
            radar.record("lost")


def test_a_closed_port_is_a_device_error(bench, kind):
    with serving(bench._device(kind)) as port:
        pass
    with pytest.raises(DeviceError, match="Cannot reach"):
        make_radar(kind, bench, port).configure(WANTED)


def test_a_failed_rf_init_is_named_and_a_second_bring_up_works(kind):
    faults = [Fault("failed_bring_up")]
    with (
        SimulatedBench(make_world("attic"), faults=faults) as bench,
        closing(make_radar(kind, bench)) as radar,
    ):
        with pytest.raises(DeviceError, match=r"RF init .* RX gain"):
            radar.configure(WANTED)
        radar.configure(WANTED)


def test_impossible_waveforms_and_names_never_reach_the_board(bench, kind):
    with closing(make_radar(kind, bench)) as radar:
        with pytest.raises(InputError, match=r"77\.000 to 83\.000 GHz"):
            radar.configure(replace(WANTED, chirp=replace(CHIRP, slope_hz_per_s=150e12)))
        assert bench._board.n_rf_inits == 0
        radar.configure(WANTED)
        with pytest.raises(InputError, match="capture name"):
            radar.record("a b; c")


def test_an_interrupt_while_starting_leaves_nothing_armed_or_framing(bench, kind, mocker):
    with closing(make_radar(kind, bench)) as radar:
        radar.configure(WANTED)
        device, send = bench._device(kind), radar._link.wire.send

        def framing():
            return (
                [chip for chip in device.chips if chip.is_framing] if kind == "tda2" else device.ar1.framing
            )

        def interrupt_once(data):
            if len(framing()) == 2 and (b"StartFrame" in data or b"\x40\x01\x08\x00\x01" in data):
                raise KeyboardInterrupt
            send(data)

        mocker.patch.object(radar._link.wire, "send", interrupt_once)
        with pytest.raises(KeyboardInterrupt):
            radar.record("interrupted")
        assert not framing() and not bench._board.is_armed


def test_the_frames_asked_for_arrive_though_the_board_loses_the_last(bench, kind, tmp_path):
    with closing(make_radar(kind, bench)) as radar:
        held, counts = radar.configure(WANTED), set()
        for name in "abcd":
            radar.record(name)
            radar.fetch(name, tmp_path / name)
            counts.add(open_capture(tmp_path / name, RadarConfig(held)).n_frames)
    assert counts == {2, 3}


def test_a_preallocated_captures_padding_is_counted_and_given_back(bench, kind, tmp_path):
    with closing(make_radar(kind, bench)) as radar:
        radar.configure(WANTED)
        needed, free = radar.storage_bytes(86)
        radar.record("padded")
        assert free - radar.storage_bytes(1)[1] > 8e9 and 17e9 < needed < 18e9
        radar.fetch("padded", tmp_path / "first")
        assert free - radar.storage_bytes(1)[1] < 2e6
        radar.fetch("padded", tmp_path / "again")
    assert all(
        path.read_bytes() == (tmp_path / "again" / path.name).read_bytes()
        for path in (tmp_path / "first").iterdir()
    )


def test_a_slave_that_missed_its_trigger_is_stopped_and_records_again(bench, kind, tmp_path):
    bench._faults.pending.append(Fault("missed_trigger"))
    with closing(make_radar(kind, bench, timeout_s=0.5)) as radar:
        radar.configure(WANTED)
        with suppress(DeviceError):
            radar.record("missed")
        device = bench._device(kind)
        assert not (any(chip.is_framing for chip in device.chips) if kind == "tda2" else device.ar1.framing)
        radar.record("good")
    assert bench.world.n_captures == 1


def test_a_radar_that_cannot_be_reached_does_not_claim_to_have_stopped(bench, kind):
    with (
        serving(tap := Tap(bench._device(kind))) as port,
        closing(make_radar(kind, bench, port, 0.4)) as radar,
    ):
        radar.configure(WANTED)
        assert radar.stop()
        tap.on_reply = lambda data: hang_up(data) if bench._board.is_armed else data
        tap.device.connect = lambda: hang_up(None)
        with pytest.raises(DeviceError):
            radar.record("cut")
        assert radar.stop() is False
