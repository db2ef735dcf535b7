"""The simulators against recorded bytes, and driven by other people's clients."""

import re
import struct
from itertools import pairwise

import pytest

from drivers.radar.tda2 import commands
from drivers.radar.tda2.messages import CNYS, encode_command
from drivers.radar.tda2.packets import Op, encode_request
from sim_devices import SimulatedBench
from sim_devices.servers.awr_chip import AwrChip
from sim_devices.servers.grbl import Grbl
from sim_devices.servers.grbl_settings import FACTORY, RAIL
from sim_devices.world.clock import Clock
from sim_devices.world.faults import FaultPlan
from sim_devices.world.motor import Motor
from tests.drivers.wires import HOST, read_jsonl, transcript
from tests.support import WAVEFORM, make_world

STORED = dict.fromkeys((1, 2, 3, 5, 14), FACTORY) | dict.fromkeys((6, 7), RAIL | {22: 1, 20: 1})
STORED |= {12: RAIL | {21: 1}, 13: RAIL | {22: 1, 132: 5}}


@pytest.fixture
def bench():
    with SimulatedBench(make_world("empty")) as simulated:
        yield simulated


@pytest.mark.parametrize("number", range(1, 17))
def test_grbl_answers_as_the_real_firmware_did(number):
    now, world = [0.0], make_world("empty")
    world.carriage.drive_to(0.295)
    clock, faults = Clock(realistic=True, now=lambda: now[0]), FaultPlan(world)
    motor = Motor(world.carriage, clock, faults)
    grbl = Grbl(
        motor, clock, faults, STORED.get(number, RAIL), homes_z_first=number == 13, blank_eeprom=number == 14
    )
    expected, answered = [], []
    for sent, lines, time_s in transcript(f"grbl-1.1h/{number:02}"):
        now[0] = max(now[0], time_s)
        answered += grbl.receive(sent.encode("latin-1")).decode().splitlines()
        expected += [line.strip() for line in lines]
        while len(answered) < len(expected) and now[0] < time_s + 5:
            now[0] += 0.002
            answered += grbl.receive(b"").decode().splitlines()

    assert len(answered) == len(expected)
    for ours, theirs in zip(answered, expected, strict=True):
        # Where a moving or interrupted carriage is depends on timing; 13 moves a Z axis that the rail lacks.
        if theirs.startswith("<") and (number in (8, 9, 13, 15) or theirs.startswith("<Run")):
            x_ours, x_theirs = (float(re.search(r"Pos:([^,]+)", line)[1]) for line in (ours, theirs))
            assert x_ours == pytest.approx(x_theirs, abs=0.6)
            ours, theirs = (re.sub(r"(Pos|FS):[^|>]*", "", line) for line in (ours, theirs))
        assert ours == theirs


def framed(packet):
    return struct.pack("<I", len(packet)) + packet


def test_the_tda2_accepts_the_reference_clients_trace(bench, mocker):
    sent = mocker.spy(AwrChip, "_send")
    board = bench._device("tda2")
    for row in read_jsonl("tda2-trace/reference-client-requests.jsonl"):
        assert b"\x5a\x8c\x82\x00" not in board.receive(framed(bytes.fromhex(row["hex"]))), row
    assert all(call.args[2] != 0 for call in sent.call_args_list), "a chip refused a command"
    assert not any(chip.outbox for chip in board.chips)
    assert bench._board.local_path("/mnt/ssd/golden/slave3_0000_data.bin").stat().st_size == 2 * 192 * 4096


def test_a_chip_responds_with_the_real_chips_bytes(bench):
    rows = read_jsonl("tda2-trace/real-board-packets.jsonl")
    chip, compared = AwrChip(0, bench._board), 0
    chip.accepted[0x4080] = b""
    for request, response in pairwise(rows):
        if request["name"].startswith("chirp"):
            break
        if response["name"] == f"response to {request['name']}" and request["name"] != "die_id":
            chip.outbox.clear()
            chip.command(bytes.fromhex(request["hex"])[14:-2])
            assert chip.outbox[0].hex() == response["hex"], request["name"]
            compared += 1
    assert compared == 13


def test_the_tda2_refuses_bad_crcs_and_bad_order(bench):
    board, nack = bench._device("tda2"), b"\x5a\x8c\x82\x00"
    assert nack in board.receive(framed(encode_request(Op.PING, 32)[:-1] + b"\0"))
    assert nack in board.receive(framed(encode_request(Op.RESET, 1)))
    assert nack in board.receive(framed(encode_request(Op.START_RECORD, 32)))
    for op, device, data in ((Op.CONNECT, 1, b""), (Op.SET_SOP, 2, struct.pack("<I", 4)), (Op.RESET, 2, b"")):
        assert nack not in board.receive(framed(encode_request(op, device, data)))
    assert not board.chips[1].outbox, "a slave has no clock before the master is up"

    chip, profile = board.chips[0], commands.profile(WAVEFORM)
    chip.command(encode_command(profile.block_id, profile.data, 0))
    assert chip.outbox.pop()[16:24] == struct.pack("<4H", 0, 8, 1, 0x0100)
    chip.command(encode_command(profile.block_id, profile.data, 1)[:-1] + b"\0")
    assert chip.outbox.pop()[4] >> 4 & 3 == 2


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_the_esp(bench):
    from pymeasure.instruments.newport import ESP300

    resource = f"TCPIP::{HOST}::{bench.port('esp')}::SOCKET"
    esp = ESP300(resource, visa_library="@py", read_termination="\r\n", write_termination="\r")
    esp.x.enable()
    esp.x.home()
    esp.x.position = 12.5
    esp.x.wait_for_stop()
    assert (esp.x.position, esp.x.units, esp.errors) == (12.5, "millimeter", [])
    assert bench.world.carriage.motor_m == pytest.approx(0.1625)
    esp.x.position = 400
    assert "software limit" in str(esp.errors[0]).lower()
    esp.adapter.close()


def test_zabers_library_drives_the_zaber(bench, tmp_path):
    from zaber_motion import BadDataException, DeviceDbSourceType, Library
    from zaber_motion.ascii import Connection

    Library.set_device_db_source(DeviceDbSourceType.FILE, str(tmp_path / "offline.sqlite"))
    with Connection.open_tcp(HOST, bench.port("zaber")) as connection:
        (device,) = connection.detect_devices(identify_devices=False)
        axis = device.get_axis(1)
        assert axis.warnings.get_flags() == {"WR"}
        axis.home()
        axis.move_absolute(7874)
        axis.stop()
        assert axis.get_position() == 7874 and bench.world.carriage.motor_m == pytest.approx(7874 * 2.5e-6)
        with pytest.raises(BadDataException):
            axis.move_absolute(-5)


def test_the_next_interrupt_waits_until_the_header_has_been_read(bench):
    board, interrupt = bench._device("tda2"), b"\x5a\x8c\x88\x00"
    board.receive(framed(encode_request(Op.CONNECT, 1)))
    board.chips[0].event(0x5000)
    board.chips[0].event(0x5001)
    assert interrupt in board.receive(b"")
    reads = [(Op.SPI_WRITE, CNYS), (Op.SPI_READ, b"\4\0"), (Op.SPI_READ, b"\x0c\0")]
    raised = [interrupt in board.receive(framed(encode_request(op, 1, data))) for op, data in reads]
    assert raised == [False, False, True]
