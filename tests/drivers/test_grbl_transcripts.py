"""The driver against what real firmware answered. Only the pairing of answers to requests is ours."""

import pytest

from drivers.rail.grbl import GrblRail
from labcal import DeviceError
from tests.drivers.wires import transcript

STOCK, HAL = "grbl-1.1h", "grblhal"


def answer(name, sent, occurrence=0):
    return "".join([lines for text, lines, _ in transcript(name) if text == sent][occurrence])


class ScriptedPort:
    def __init__(self, boot, script):
        self.unread, self.script = boot.encode("latin-1"), list(script)

    def write(self, data):
        expected, reply = self.script.pop(0)
        assert data.decode("latin-1") == expected
        self.unread += reply.encode("latin-1")

    def read(self, count):
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    @property
    def in_waiting(self):
        return len(self.unread)

    def close(self):
        pass


@pytest.fixture
def connect(mocker):
    ports = []

    def connected(*script, firmware=STOCK, boot="01", settings="", report=None):
        report = report or answer(f"{firmware}/{'01' if boot == '14' else boot}", "?")
        listing = answer(f"{firmware}/01", "$$\n").replace("ok\r\n", f"{settings}ok\r\n".replace(" ", "\r\n"))
        greeting = [
            ("?", report),
            ("$I\n", answer(f"{firmware}/01", "$I\n")),
            ("$$\n", listing),
            ("$N\n", "$N0=\r\n$N1=\r\nok\r\n"),
            ("?", report),
        ]
        ports.append(ScriptedPort(answer(f"{firmware}/{boot}", ""), [*greeting, *script]))
        mocker.patch("serial.serial_for_url", return_value=ports[-1])
        rail = GrblRail("COM3", speed_m_per_s=0.005, timeout_s=0.2)
        return rail, rail.connect()

    yield connected
    assert not any(port.script for port in ports), "the driver left part of the script unsent"


OK = "ok\r\n"
FULL_FEED, MOVE, DWELL = ("\x90", ""), "G21 G90 G94 G53 G1 X-0.975 F300\n", "G4 P0.01\n"


def move_script(report, dwell=OK):
    return FULL_FEED, (MOVE, OK), (DWELL, dwell), ("?", report)


@pytest.mark.parametrize(("firmware", "boot"), [(STOCK, "01"), (STOCK, "14"), (HAL, "01")])
def test_connecting_reads_identity_and_settings(connect, firmware, boot):
    _, info = connect(firmware=firmware, boot=boot)
    assert "VER:1.1" in info.identity and info.step_m == 4e-6 and not info.needs_homing
    assert info.travel_m is None and "$1=255" in info.warnings[0]


@pytest.mark.parametrize("firmware", [STOCK, HAL])
def test_a_move_returns_the_reported_position(connect, firmware):
    rail, _ = connect(*move_script(answer(f"{firmware}/03", "?", 1)), firmware=firmware)
    assert rail.move_to(-0.975e-3) == pytest.approx(-0.975e-3)


def test_step_rounding_shows_in_the_readback(connect):
    rail, _ = connect(*move_script(answer(f"{STOCK}/11", "?")))
    assert rail.move_to(-0.975e-3) == pytest.approx(-0.976e-3)


def test_idle_at_the_old_position_is_not_arrival(connect):
    rail, _ = connect(*move_script(answer(f"{STOCK}/04", "G1 X-0.975 F300\n?")))
    with pytest.raises(DeviceError, match=r"stopped at 0\.0000 mm"):
        rail.move_to(-0.975e-3)


@pytest.mark.parametrize("firmware", [STOCK, HAL])
def test_work_coordinates_and_inches_are_converted(connect, firmware):
    name = f"{firmware}/10"
    rail, _ = connect(*move_script(answer(name, "?", 3)), firmware=firmware, report=answer(name, "?", 1))
    assert rail.move_to(-0.975e-3) == pytest.approx(-0.975e-3)
    rail, _ = connect(*move_script(answer(name, "?", 6)), firmware=firmware, settings="$13=1 ")
    assert rail.move_to(-0.975e-3) == pytest.approx(-0.0384 * 0.0254)


def test_homing_ends_in_negative_space(connect):
    script = ("$H\n", answer(f"{STOCK}/06", "?", 1)), ("?", answer(f"{STOCK}/06", "?", 2))
    rail, info = connect(*script, boot="06", settings="$22=1 ")
    assert info.needs_homing and info.travel_m == (-0.2, 0) and rail.home() == -1e-3


def test_ok_after_failed_homing_is_a_failure(connect):
    rail, _ = connect(("$H\n", answer(f"{STOCK}/13", "$H\n")), boot="06", settings="$22=1 ")
    with pytest.raises(DeviceError, match=r"ALARM:9.*homes Z first"):
        rail.home()


@pytest.mark.parametrize(
    ("name", "sent", "occurrence", "message"),
    [
        (f"{STOCK}/07", "G53 G1 X5 F600\n", 0, "soft limits"),
        (f"{STOCK}/12", "G4 P0\n", 0, "limit switch"),
        (f"{STOCK}/15", "\x18", 0, "reset while moving"),
        (f"{HAL}/08", "\x18", 1, "reset while moving"),
    ],
)
def test_an_alarm_fails_the_move_and_nothing_more_is_sent(connect, name, sent, occurrence, message):
    interrupted = answer(name, sent, occurrence)
    rail, _ = connect(*move_script("", dwell=interrupted)[: 4 if interrupted.startswith("ok") else 3])
    for _ in range(2):
        with pytest.raises(DeviceError, match=message):
            rail.move_to(-0.975e-3)
    rail.close()


@pytest.mark.parametrize("firmware", [STOCK, HAL])
def test_a_carriage_that_strays_is_held_and_only_then_reset(connect, firmware):
    name = f"{firmware}/08"
    stop = ("!", ""), ("?", answer(name, "?", 0)), ("?", answer(name, "?", 1)), ("\x18", answer(name, "\x18"))
    astray = answer(f"{firmware}/03", "?", 1).replace("Idle", "Run").replace("-0.975", "0.975")
    rail, _ = connect(FULL_FEED, (MOVE, OK), (DWELL, ""), ("?", astray), *stop, firmware=firmware)
    with pytest.raises(DeviceError, match=r"reached 1\.0 mm"):
        rail.move_to(-0.975e-3)


def test_an_error_is_explained_and_grblhals_memory_of_it_cleared(connect):
    name = f"{HAL}/08"
    stop = ("!", ""), ("?", answer(name, "?", 1)), ("\x18", answer(name, "\x18"))
    refusal = (MOVE, answer(name, "G0 X0\n")), ("\n", answer(f"{HAL}/05", "\n"))
    rail, _ = connect(FULL_FEED, *refusal, *stop, firmware=HAL)
    with pytest.raises(DeviceError, match=r"error:9.*home it first"):
        rail.move_to(-0.975e-3)


@pytest.mark.parametrize(("name", "state"), [("16", "hold button"), ("09", "Jog")])
def test_a_busy_controller_is_left_alone(mocker, name, state):
    mocker.patch(
        "serial.serial_for_url", return_value=ScriptedPort("", [("?", answer(f"{STOCK}/{name}", "?"))])
    )
    with pytest.raises(DeviceError, match=state):
        GrblRail("COM3", timeout_s=0.1).connect()


def test_a_banner_in_mid_move_is_met_with_a_hold(connect):
    banner, name = answer(f"{STOCK}/01", ""), f"{STOCK}/08"
    stop = ("!", ""), ("?", answer(name, "?", 1)), ("\x18", answer(name, "\x18"))
    rail, _ = connect(FULL_FEED, (MOVE, banner + OK), *stop)
    with pytest.raises(DeviceError, match="restarted"):
        rail.move_to(-0.975e-3)
    assert rail.stop()


def test_no_move_is_sent_while_a_banner_is_waiting(connect):
    rail, _ = connect(report=answer(f"{STOCK}/01", "?"))
    rail._link.wire._port.unread += answer(f"{STOCK}/01", "").encode()
    with pytest.raises(DeviceError, match="restarted"):
        rail.move_to(-0.975e-3)


def test_grblhals_numbered_alarm_state_can_be_homed_from(connect):
    _, info = connect(firmware=HAL, settings="$22=5 ", report="<Alarm:11|MPos:0.000,0.000,0.000|FS:0,0>\r\n")
    assert info.needs_homing and info.is_locked


def test_the_homing_deadline_covers_the_longest_axis(connect, mocker):
    rail, _ = connect(boot="06", settings="$22=1 $130=100 $131=1000 $132=500 ")
    command = mocker.patch.object(rail._link, "command")
    mocker.patch.object(rail, "_report", return_value="Idle")
    rail.home()
    assert command.call_args.args[1].seconds > (1000 + 500) / 500 * 60


def test_grbl_0_9_is_named(mocker):
    report = "<Idle,MPos:0.000,0.000,0.000,WPos:0.000,0.000,0.000>\r\n"
    mocker.patch(
        "serial.serial_for_url", return_value=ScriptedPort("Grbl 0.9j ['$' for help]\r\n", [("?", report)])
    )
    with pytest.raises(DeviceError, match=r"Grbl 0\.9"):
        GrblRail("COM3", timeout_s=0.1).connect()


@pytest.mark.parametrize(
    ("firmware", "mask", "warns"), [(HAL, 1, True), (HAL, 17, False), (HAL, 511, False), (STOCK, 1, False)]
)
def test_only_grblhal_can_hide_its_switches(connect, firmware, mask, warns):
    _, info = connect(firmware=firmware, settings=f"$10={mask} ")
    assert any("cannot stop the carriage at one. Set $10=511" in text for text in info.warnings) == warns


def test_a_report_just_ahead_of_the_banner_is_no_restart(mocker):
    report, banner = answer(f"{STOCK}/01", "?"), answer(f"{STOCK}/01", "")
    script = [("?", report + banner), ("?", answer(f"{STOCK}/09", "?"))]
    port = ScriptedPort("[MSG:INFO: Connecting to STA SSID:marlin]\r\n", script)
    mocker.patch("serial.serial_for_url", return_value=port)
    with pytest.raises(DeviceError, match="state Jog"):
        GrblRail("COM3", timeout_s=0.1).connect()
