"""One contract for every radar driver."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import RadarConfig, open_capture
from labcal import DeviceError, InputError
from sim_devices import Board, Fault, SimulatedBench
from tests.drivers.wires import Dribbler, Tap, hang_up, make_radar, serving
from tests.support import SINGLE_CHIP_WAVEFORM, WAVEFORM, make_world

pytestmark = pytest.mark.parametrize("kind", ["tda2", "studio-2.1", "studio-3", "dca1000"])
OF_CASCADE = replace(WAVEFORM, n_frames=2, n_loops=2, frame_period_s=0.02, tx_order=(1, 0, *range(2, 12)))


def world_for(kind):
    return make_world(
        "attic", board=Board.random(1, flaws=(), name="xwr1843" if kind == "dca1000" else "cascade")
    )


def far_end(bench, kind):
    return bench._device("console" if kind == "dca1000" else kind)


@pytest.fixture
def bench(kind):
    with SimulatedBench(world_for(kind)) as simulated:
        yield simulated


@pytest.fixture
def wanted(kind):
    return SINGLE_CHIP_WAVEFORM if kind == "dca1000" else OF_CASCADE


def test_a_capture_holds_the_world_as_seen_with_the_quantised_waveform(bench, kind, wanted, tmp_path):
    with closing(make_radar(kind, bench)) as radar:
        held = radar.configure(wanted)
        radar.record("first")
        radar.record("second")
        assert radar.temperatures_c() == (() if kind == "dca1000" else (44, 45, 46, 47)) and radar.identity()
        assert radar.stop()
    radar.close()
    radar.fetch("first", tmp_path)
    assert held.chirp.slope_hz_per_s == pytest.approx(65.998e12 if kind == "dca1000" else 78.986e12, rel=1e-5)
    capture = open_capture(tmp_path, None if kind == "dca1000" else RadarConfig(held))
    assert np.abs(capture.frame(1) - world_for(kind).capture(held)[1]).max() < 1
    assert bench._board.n_rf_inits == 1


def test_replies_may_be_split_at_any_byte(bench, kind, wanted):
    with serving(far_end(bench, kind), Dribbler) as port, closing(make_radar(kind, bench, port)) as radar:
        radar.configure(wanted)
        radar.record("split")
    assert bench.world.n_captures == 1


@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda _: b"\xfe\x01junk" * 50, lambda data: data[:9], hang_up]
)
def test_silence_garbage_and_a_closed_link_are_device_errors_in_bounded_time(bench, kind, wanted, spoil):
    with (
        serving(tap := Tap(far_end(bench, kind))) as port,
        closing(make_radar(kind, bench, port, 0.4)) as radar,
    ):
        radar.configure(wanted)
        tap.on_reply = spoil
        with pytest.raises(DeviceError, match=r"(?i)power-cycle|NetClose|Check the cable"):
            radar.record("lost")


def test_a_closed_port_is_a_device_error(bench, kind, wanted):
    with serving(far_end(bench, kind)) as port:
        pass
    with pytest.raises(DeviceError, match=r"Cannot (reach|open)"):
        make_radar(kind, bench, port).configure(wanted)


def test_a_failed_rf_init_is_named_and_a_second_bring_up_works(bench, kind, wanted):
    bench._faults.pending.append(Fault("failed_bring_up"))
    with closing(make_radar(kind, bench)) as radar:
        with pytest.raises(DeviceError, match=r"RF init .* RX gain|Init Calibration Status"):
            radar.configure(wanted)
            radar.record("first")  # A single chip runs it at its first start.
        radar.configure(wanted)
        radar.record("second")


def test_impossible_waveforms_and_names_never_reach_the_board(bench, kind, wanted):
    with closing(make_radar(kind, bench)) as radar:
        with pytest.raises(InputError, match=r"77\.000 to 8\d\.\d+ GHz"):
            radar.configure(replace(wanted, chirp=replace(wanted.chirp, slope_hz_per_s=150e12)))
        assert bench._board.n_rf_inits == 0
        radar.configure(wanted)
        with pytest.raises(InputError, match="capture name"):
            radar.record("a b; c")


def test_an_interrupt_during_a_long_recording_stops_it_and_the_next_one_works(bench, kind, wanted):
    def interrupt():
        raise KeyboardInterrupt

    with closing(make_radar(kind, bench)) as radar:
        radar.configure(wanted)
        with pytest.raises(KeyboardInterrupt):
            radar.record_while("long", 6, interrupt)
        assert radar.stop() and not bench._board.is_armed
        assert kind != "dca1000" or not (far_end(bench, kind).is_started or bench._card.is_forwarding)
        radar.record("next")
    assert bench._board.n_rf_inits == 1
