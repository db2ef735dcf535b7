"""What both of the cascade's control links owe, beyond every radar's contract."""

from contextlib import closing, suppress
from dataclasses import replace

import pytest

from drivers import RadarConfig, open_capture
from labcal import DeviceError
from sim_devices import Fault, SimulatedBench
from tests.drivers.wires import Tap, hang_up, make_radar, serving
from tests.support import WAVEFORM, make_world

pytestmark = pytest.mark.parametrize("kind", ["tda2", "studio-2.1", "studio-3"])
WANTED = replace(WAVEFORM, n_frames=2, n_loops=2, frame_period_s=0.02, tx_order=(1, 0, *range(2, 12)))


@pytest.fixture
def bench():
    with SimulatedBench(make_world("attic")) as simulated:
        yield simulated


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
