"""The carriage stays where it was announced to, and "stopped" is true, whatever happens.

The real drivers talk to the simulated controllers through a port on which time passes only as it is read.
"""

import logging
import re
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import procedures
from drivers.radar.chip import quantise
from labcal import DeviceError, LabcalError
from procedures import Answers, Bench
from procedures.live.guard import Guard
from procedures.live.plan import Plan, Reach
from sim_devices import Fault, Scene
from sim_devices.servers.grbl import Grbl
from sim_devices.servers.grbl_settings import RAIL
from sim_devices.servers.loopback import HangUp
from sim_devices.servers.zaber import Zaber
from sim_devices.ti_files import write_capture
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor
from tests.support import make_world

_TICK_S = 0.4


class SteppedPort:
    def __init__(self, rig):
        self.rig, self.unread, self.is_cut = rig, b"", False
        rig.controller.connect()

    def _exchange(self, data):
        try:
            if self.is_cut:
                raise HangUp
            self.unread += self.rig.controller.receive(data)
        except HangUp:
            self.is_cut = True
            raise OSError("cut") from None

    def write(self, data):
        self.rig.now_s += _TICK_S * data.startswith((b"/", b"?"))
        self._exchange(data)

    @property
    def in_waiting(self):
        self._exchange(b"")
        return len(self.unread)

    def read(self, count):
        if not self.unread:
            self.rig.now_s += _TICK_S
            self._exchange(b"")
        self.rig.maybe_interrupt()
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def close(self):
        pass


class QuickRadar:
    def __init__(self, world):
        self.world, self.frames = world, {}

    def configure(self, waveform):
        self.waveform = quantise(waveform)
        return self.waveform

    def record(self, name):
        self.frames[name] = self.world.capture(self.waveform)

    def fetch(self, name, folder):
        write_capture(folder, self.frames.pop(name), self.waveform)

    temperatures_c, identity = tuple, dict

    def stop(self):
        pass

    close = stop


class Rig(logging.Handler):
    """A rail that outlives each command.

    It holds every place of the carriage against the last announcement.
    """

    def __init__(self, kind, start_mm):
        super().__init__()
        self.now_s, self.interrupt_at_move, self.allowed_m, self.trespasses, self.said = (
            0.0,
            None,
            None,
            [],
            [],
        )
        self.world = make_world(Scene.point((0.1, 0, 0.8)), snr_db=30)
        self.world.carriage.drive_to(start_mm / 1e3)
        clock, self.faults = Clock(realistic=True, now=lambda: self.now_s), FaultPlan(self.world)
        self.motor = Motor(self.world.carriage, clock, self.faults)
        self.zero_m = 0.0 if kind == "zaber" else 0.3
        self.controller = Zaber(self.motor, self.faults)
        if kind != "zaber":
            self.controller = Grbl(self.motor, clock, self.faults, RAIL | {22: kind in ("homing", "fluidnc")})
            self.controller.resets_on_open = kind != "native"
        if kind == "fluidnc":
            listings = self.controller._listings
            self.controller._listings = lambda: listings() | {"$I": ["[VER:3.9 FluidNC]"]}
        start = self.motor.start

        def watched(target_m, *arguments):
            is_homing = getattr(self.controller, "state", "") == "Home" or getattr(
                self.controller, "_homing", 0
            )
            low_m, high_m = self.allowed_m or (1, 0)
            if not (self.may_home if is_homing else low_m - 1e-5 <= target_m <= high_m + 1e-5):
                self.trespasses.append((target_m, self.allowed_m))
            start(target_m, *arguments)

        self.motor.start, self.may_home = watched, False

    def emit(self, record):
        self.hear(record.getMessage())

    def hear(self, text, **_):
        self.said.append(text)
        if found := re.search(r"stay between (\S+) and (\S+) mm( from where)?", text):
            zero_m = self.motor.position_m if found[3] else self.zero_m
            self.allowed_m = zero_m + float(found[1]) / 1e3, zero_m + float(found[2]) / 1e3
            self.may_home = "will home" in text

    def maybe_interrupt(self):
        if self.motor.n_moves == self.interrupt_at_move and self.motor.is_moving():
            self.interrupt_at_move = None
            raise KeyboardInterrupt

    def run(self, command, mishap=None, when=0):
        """Returns whether it finished. What it said is in `said`."""
        self.allowed_m, self.may_home, self.said, self.faults.pending = None, False, [], []
        self.interrupt_at_move = self.motor.n_moves + when + 1 if mishap == "interrupt" else None
        if mishap not in (None, "interrupt"):
            self.faults.pending = [Fault(mishap, self.world.n_captures + when + 1)]
        try:
            command()
        except (LabcalError, KeyboardInterrupt) as error:
            self.said.append(str(error))
            is_moving = self.motor.is_moving()
            assert not (is_moving and "are stopped" in self.text), self.text
            assert not is_moving or "cut the motor's power" in self.text, self.text
            return False
        finally:
            self.now_s += 1e3
            self.motor.is_moving()
            assert not self.trespasses, self.text
        return True

    @property
    def text(self):
        return " ".join(self.said)


@contextmanager
def rigged(kind, start_mm=150, **changes):
    """The rig, and the three commands on it."""
    rig, logger = Rig(kind, start_mm), logging.getLogger("labcal")
    bench = Bench.model_validate(
        {
            "radar": {"host": "127.0.0.1", "firmware": "unused"},
            "rail": {
                "driver": "zaber" if kind == "zaber" else "grbl",
                "port": "COM3",
                "microstep_um": 2.5,
                "timeout_s": 0.3,
            },
            "chirp": {
                "samples": 32,
                "sample_rate_ksps": 2000,
                "loops": 1,
                "frames": 3,
                "slope_mhz_per_us": 70,
            },
            "sweep": {"stops": 4, "settle_s": 0},
            "calibration": {"method": "tc"},
        }
    ).changed(changes)
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as scratch:
        patch.setattr("serial.serial_for_url", lambda *_, **__: SteppedPort(rig))
        patch.setattr("drivers.radar.tda2.radar.Tda2Settings.open", lambda *_: QuickRadar(rig.world))
        patch.setattr("procedures.ui.operator.TerminalOperator.say", lambda _, text: rig.hear(text))
        patch.setattr("procedures.live.sweep._conclude", lambda *_: None)
        patch.setattr("drivers.rail.grbl_link._QUIET_S", 0.01)
        patch.setattr("os.fsync", lambda _: None)
        patch.setattr(logger, "handlers", [rig])
        logger.setLevel(logging.INFO)
        runs = []

        def new_run():
            runs.append(Path(scratch, str(len(runs))))
            return runs[-1]

        yield (
            rig,
            SimpleNamespace(
                sweep=lambda: procedures.sweep(bench, new_run()),
                resume=lambda: procedures.sweep(bench, runs[-1] if runs else new_run(), resume=True),
                operate=lambda: procedures.operate(bench, Answers(take_defaults=True, out=new_run())),
            ),
        )


MISHAPS = [None, "interrupt", "restart_at_rest", "controller_reset", "cut_rail_link"]
STEPS = st.tuples(
    st.sampled_from(["sweep", "resume", "operate"]), st.sampled_from(MISHAPS), st.integers(0, 5)
)


@settings(max_examples=40)
@given(
    kind=st.sampled_from(["factory", "native", "homing", "fluidnc", "zaber"]),
    start_mm=st.integers(60, 240),
    home=st.sampled_from([True, True, False]),
    travel_mm=st.sampled_from([None, None, None, (-250, -50), (-120, -70), (0, 200)]),
    centre_mm=st.sampled_from([None, None, None, -100, 0, 120]),
    steps=st.lists(STEPS, min_size=1, max_size=3),
)
@example("factory", 150, True, None, None, [("sweep", "restart_at_rest", 3), ("resume", None, 0)])
@example("homing", 80, True, None, None, [("operate", "cut_rail_link", 2), ("resume", "interrupt", 2)])
@example("zaber", 80, True, None, None, [("sweep", "cut_rail_link", 2), ("resume", None, 0)])
def test_the_carriage_keeps_to_its_announced_range(kind, start_mm, home, travel_mm, centre_mm, steps):
    changes = {"rail": {"home": home, "travel_mm": travel_mm}, "sweep": {"centre_mm": centre_mm}}
    with rigged(kind, start_mm, **changes) as (rig, commands):
        first_m = None
        for name, mishap, when in steps:
            rig.run(getattr(commands, name), mishap, when)
            if name == "resume" and first_m and rig.allowed_m:  # It is the same stretch of rail as before.
                assert rig.allowed_m == pytest.approx(first_m, abs=2e-4)
            first_m = (first_m if name == "resume" else None) or rig.allowed_m


def test_one_sweep_after_another_covers_the_same_stretch():
    with rigged("factory") as (rig, commands):
        for _ in range(2):
            assert rig.run(commands.sweep) and rig.allowed_m == pytest.approx((0.1075, 0.1915))
            assert rig.motor.position_m == pytest.approx(0.15)


@pytest.mark.parametrize(("kind", "resumes"), [("factory", False), ("native", True), ("homing", True)])
def test_a_run_is_resumed_only_from_its_own_origin(kind, resumes):
    with rigged(kind) as (rig, commands):
        assert not rig.run(commands.sweep, "interrupt", 4) and "are stopped" in rig.text
        n_moves = rig.motor.n_moves
        assert rig.run(commands.resume) == resumes, rig.text
        assert resumes or ("lost count" in rig.text and rig.motor.n_moves == n_moves)


@pytest.mark.parametrize("command", ["sweep", "operate"])
@pytest.mark.parametrize(
    ("kind", "changes", "cure"),
    [
        ("factory", {"rail": {"travel_mm": (0, 200)}}, "needs an origin"),
        ("factory", {"sweep": {"centre_mm": 100}}, "needs an origin"),
        ("fluidnc", {}, "Set rail.travel_mm"),
        ("homing", {"rail": {"home": False}}, "until it is homed"),
        (
            "homing",
            {"rail": {"travel_mm": (-200, -50)}, "sweep": {"centre_mm": -20}},
            "between -157.5 and -91.5",
        ),
        ("homing", {"rail": {"travel_mm": (-100, -50)}, "sweep": {"step_mm": 20}}, "Lower sweep.step_mm"),
    ],
)
def test_an_unknown_origin_or_range_is_refused_before_any_move(command, kind, changes, cure):
    with rigged(kind, **changes) as (rig, commands):
        assert not rig.run(getattr(commands, command)) and cure in rig.text and not rig.motor.n_moves


def test_a_plan_is_fitted_to_a_short_rail():
    with rigged("homing", rail={"travel_mm": (-100, -50)}) as (rig, commands):
        assert rig.run(commands.sweep) and 0.2 < rig.allowed_m[0] < 0.203 and 0.247 < rig.allowed_m[1] < 0.25


@pytest.mark.parametrize("kind", ["homing", "zaber"])
def test_a_link_cut_in_mid_move_says_to_cut_the_power(kind):
    with rigged(kind) as (rig, commands):
        assert not rig.run(commands.sweep, "cut_rail_link", 2)
        assert "cut the motor's power" in rig.text and "are stopped" not in rig.text


def guard_of(rail):
    guard = Guard(rail)
    guard.connect()
    return guard, Plan((0.01, 0.02), 0.001, Reach(homes=False, has_origin=True, travel_m=None, here_m=0.015))


def test_the_guard_refuses_what_was_not_announced_and_a_count_that_jumped(mocker):
    rail = mocker.Mock(**{"read_position.return_value": 0.015})
    guard, plan = guard_of(rail)
    with pytest.raises(DeviceError, match="announced"):
        guard.move_to(0.015)
    guard.announce(plan, print)
    for refused in (guard.home, partial(guard.move_to, 0.0089), partial(guard.move_to, 0.0201)):
        with pytest.raises(DeviceError, match="announced"):
            refused()
    rail.read_position.return_value = 0.0
    with pytest.raises(DeviceError, match="restarted"):
        guard.move_to(0.015)
    assert not rail.move_to.called and not rail.home.called


@pytest.mark.parametrize(("readings_m", "is_at_rest"), [([0.016, 0.016], True), ([0.016, 0.017], False)])
def test_a_users_rail_is_at_rest_only_if_its_position_holds(mocker, readings_m, is_at_rest):
    rail = mocker.Mock(**{"move_to.side_effect": DeviceError, "stop.return_value": None})
    rail.read_position.side_effect = [0.015, 0.015, *readings_m]
    guard, plan = guard_of(rail)
    guard.announce(plan, print)
    with pytest.raises(DeviceError):
        guard.move_to(0.02)
    guard.stop()
    assert guard.is_at_rest == is_at_rest
