"""What particular controllers do, each against its simulator."""

import time
from contextlib import closing

import numpy as np
import pytest
import serial.rfc2217

from drivers.rail.grbl import GrblRail
from drivers.rail.grbl_eeprom import moving_startup_line
from drivers.rail.manual import ManualRail
from drivers.rail.watch import silence_limit_s
from drivers.wire import Silence
from labcal import DeviceError
from sim_devices import Fault
from sim_devices.bench import SimulatedBench
from tests.drivers.wires import HOST, Tap, make_rail, serving
from tests.support import make_world


@pytest.fixture
def bench():
    with SimulatedBench(make_world("empty")) as simulated:
        yield simulated


def grbl_at(bench, **options):
    return closing(GrblRail(f"socket://{HOST}:{bench.port('grbl')}", **options))


@pytest.mark.parametrize("axis", [2, 3])
def test_a_rail_may_hang_on_y_or_z(bench, axis):
    bench._device("grbl").axis = axis - 1
    bench._device("grbl").settings |= {100: 80, 130: 50}
    with grbl_at(bench, axis=axis) as rail:
        assert rail.connect().travel_m == (-0.3, 0)
        rail.home()
        assert rail.move_to(-0.1) == pytest.approx(-0.1) and bench.world.carriage.motor_m == pytest.approx(
            0.2
        )


def test_a_slow_boot_is_waited_for_as_long_as_the_timeout_says(bench, mocker):
    mocker.patch("drivers.rail.grbl_link._BOOT_WAIT_S", 0.1)
    bench._device("grbl").boot_s = 0.6
    with grbl_at(bench, timeout_s=2) as rail:
        assert "VER:1.1" in rail.connect().identity


def test_a_hold_button_pressed_in_mid_move_is_named(bench):
    with serving(tap := Tap(bench._device("grbl"))) as port, closing(make_rail("grbl", port, 0.3)) as rail:
        rail.connect()
        rail.home()
        tap.on_request = lambda data: data.replace(b"G4", b"!G4")
        with pytest.raises(DeviceError, match="hold button"):
            rail.move_to(-0.0011)


def interrupt_grbl(bench, rail, mocker, at_speed_m_per_s):
    rail.connect()
    rail.home()
    bench._clock.realistic, interrupts = True, [KeyboardInterrupt]

    def passed(deadline):
        if interrupts and abs(bench._motor._velocity_m_per_s) > at_speed_m_per_s:
            raise interrupts.pop()
        return deadline.remaining_s == 0

    mocker.patch("drivers.wire.Deadline.passed", property(passed))
    with pytest.raises(KeyboardInterrupt):
        rail.move_to(-0.2)


def test_braking_may_outlast_the_timeout_and_keeps_the_position(bench, mocker):
    bench._device("grbl").settings[120] = 10
    with grbl_at(bench, timeout_s=0.2) as rail:
        interrupt_grbl(bench, rail, mocker, 0.007)
        assert rail.stop() and rail.read_position() == pytest.approx(
            bench.world.carriage.motor_m - 0.3, abs=3e-6
        )


def test_a_reset_in_motion_is_never_silent(bench, mocker, caplog):
    with serving(tap := Tap(bench._device("grbl"))) as port, closing(make_rail("grbl", port, 0.3)) as rail:
        tap.on_request = lambda data: data.replace(b"!", b"")
        interrupt_grbl(bench, rail, mocker, 0.007)
        assert rail.stop() and not bench._motor.is_moving() and "reset in motion" in caplog.text


@pytest.mark.parametrize(("flags", "needs_homing"), [({"NC"}, False), ({"WM"}, True), ({"WT", "WR"}, True)])
def test_zaber_flags_neither_block_nor_hide_homing(bench, flags, needs_homing):
    bench._device("zaber").warnings = flags
    with closing(make_rail("zaber", bench.port("zaber"))) as rail:
        assert rail.connect().needs_homing == needs_homing
        rail.home()
        rail.move_to(0.1)
        bench._device("zaber").warnings = {"NC"}
        with pytest.raises(DeviceError, match="knob"):
            rail.move_to(0.11)


def test_the_esp_is_kept_below_its_top_speed(bench):
    bench._device("esp").top_speed_m_per_s = 0.002
    with closing(make_rail("esp", bench.port("esp"))) as rail:
        assert rail.connect().speed_m_per_s == pytest.approx(0.002)
        assert rail.move_to(0.001) == pytest.approx(0.001)


def test_a_port_may_be_an_rfc_2217_server(bench):
    class Telnet:
        """pyserial's own server side, in front of the simulator."""

        def connect(self):
            self.out = b""
            self.manager = serial.rfc2217.PortManager(serial.serial_for_url("loop://"), self)

        def write(self, data):
            self.out += data

        def receive(self, data):
            reply = bench._device("zaber").receive(b"".join(self.manager.filter(data)))
            out, self.out = self.out, b""
            return out + reply

    with serving(Telnet()) as port, closing(make_rail("zaber", f"rfc2217://{HOST}:{port}")) as rail:
        assert "Zaber" in rail.connect().identity


@pytest.mark.parametrize(
    ("typed", "travel_mm"),
    [("25", (0, 25)), ("0-25 mm", (0, 25)), ("-12,5 to 12,5", (-12.5, 12.5)), ("5, 30", (5, 30))],
)
def test_a_manual_stage_is_asked_for_its_travel(typed, travel_mm):
    answers = iter(["", "far", "5 -20", typed])
    assert ManualRail(lambda _: next(answers)).connect().travel_m == pytest.approx(np.divide(travel_mm, 1e3))


@pytest.mark.parametrize("boot", [b"start\nPowerUp\nMarlin 2.1.1\necho: Last Updated\n", b""])
def test_marlin_is_named(boot):
    class Marlin:
        def connect(self):
            self.unsent = boot

        def receive(self, data):
            time.sleep(0.05)  # Opening the port drops what came before.
            reply, self.unsent = self.unsent, b""
            return reply + (b"FIRMWARE_NAME:Marlin 2.1.1\nok\n" if b"M115" in data else b"")

    with (
        serving(Marlin()) as port,
        closing(make_rail("grbl", port, 0.4)) as rail,
        pytest.raises(DeviceError, match=r"runs Marlin, which cannot.*Flash Grbl"),
    ):
        rail.connect()


@pytest.mark.parametrize(
    ("line", "moves"),
    [
        ("G20G54", False),
        ("G10L20P1X0", False),
        ("G92X0", False),
        ("G28.1", False),
        ("G0X-5", True),
        ("G28", True),
    ],
)
def test_which_startup_lines_move(line, moves):
    assert bool(moving_startup_line(["$N0=", f"$N1={line}"])) == moves


@pytest.mark.parametrize("firmware", [(7, 25), (6, 32)])
def test_a_cut_link_leaves_a_zabers_stored_speed_or_says_how_to_restore_it(bench, caplog, firmware):
    zaber = bench._device("zaber")
    zaber.firmware = firmware
    with closing(make_rail("zaber", bench.port("zaber"))) as rail:
        rail.connect()
        rail.home()
        rail.cruise_to(0.1, 0.005)
        assert bench._motor.last_move.speed_m_per_s == pytest.approx(0.005, rel=1e-3)
        assert zaber.speed_m_per_s == pytest.approx(0.02, rel=1e-3)
        bench._faults.pending.append(Fault("cut_rail_link"))
        with pytest.raises(DeviceError):
            rail.cruise_to(0.2, 0.005)
    assert "set maxspeed 13107" in caplog.text if firmware < (7, 25) else zaber.speed_m_per_s == 0.02


def test_an_esp_that_is_interrupted_before_a_reply_stays_in_step(bench, mocker):
    with closing(make_rail("esp", bench.port("esp"))) as rail:
        rail.connect()
        write, interrupts = rail._session.write, [KeyboardInterrupt]

        def interrupt_after_asking(text):
            write(text)
            if text == "1MD?" and interrupts:
                raise interrupts.pop()

        mocker.patch.object(rail._session, "write", interrupt_after_asking)
        with pytest.raises(KeyboardInterrupt):
            rail.move_to(0.02)
        assert rail.read_position() == pytest.approx(0.02) and rail.move_to(0.03) == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("port", "stated_s", "limit_s"),
    [
        ("COM3", None, 0.8),
        ("ASRL3::INSTR", None, 0.8),
        ("COM3", 30, 30),
        ("socket://rail:23", None, 5),
        ("rfc2217://rail:2217", 2, 2),
        ("TCPIP0::rail::5001::SOCKET", None, 5),
    ],
)
def test_a_stated_timeout_or_a_network_sets_the_limit_on_silence(port, stated_s, limit_s):
    assert silence_limit_s(port, stated_s) == limit_s


def test_an_esp_may_be_silent_for_longer_while_it_homes(bench):
    bench._faults.pending.append(Fault("silent_homing"))
    with closing(make_rail("esp", bench.port("esp"), timeout_s=0.8)) as rail:
        rail.connect()
        assert rail.home() == 0 and not bench._faults.pending
        bench._faults.pending.append(Fault("stalled_rail_link"))
        with pytest.raises(DeviceError, match="cable"):
            rail.move_to(0.02)


def test_an_esp_on_a_network_rides_out_a_stall(bench):
    bench._faults.pending.append(Fault("stalled_rail_link"))
    with closing(make_rail("esp", bench.port("esp"), timeout_s=None)) as rail:
        rail.connect()
        assert rail.move_to(0.02) == pytest.approx(0.02) and not bench._faults.pending


def test_an_esp_that_has_fallen_silent_is_not_waited_for_twice(bench):
    with closing(make_rail("esp", bench.port("esp"), timeout_s=0.8)) as rail:
        rail.connect()
        bench._faults.pending.append(Fault("silent_rail_link"))
        with pytest.raises(DeviceError, match="cable"):
            rail.move_to(0.02)
        assert not rail.stop() and rail._session.timeout < 300


def test_a_stall_of_the_pc_is_not_a_silent_link(mocker):
    mocker.patch("drivers.wire.time", **{"monotonic.side_effect": [0, *np.arange(30, 31, 0.05)]})
    silence = Silence(0.8)
    assert [silence.passed for _ in range(20)].index(True) >= 14
