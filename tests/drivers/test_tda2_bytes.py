"""The TDA2 driver against a real board's log and a reference client's trace."""

import io
import struct
import zlib
from contextlib import closing
from dataclasses import replace

import pytest

from drivers.radar.tda2 import commands
from drivers.radar.tda2.messages import Kind, encode_command, read_message
from drivers.radar.tda2.packets import ON_RECEIPT, Op, encode_request
from labcal import DeviceError, InputError
from sim_devices import SimulatedBench
from tests.drivers.wires import Tap, make_radar, read_jsonl, serving
from tests.support import CHIRP, WAVEFORM, make_world

GOLDEN = replace(WAVEFORM, chirp=replace(CHIRP, slope_hz_per_s=15.015e12), n_loops=16, n_frames=0)


@pytest.fixture
def tapped():
    with SimulatedBench(make_world("empty")) as bench, serving(tap := Tap(bench._device("tda2"))) as port:
        yield tap, lambda **options: closing(make_radar("tda2", bench, port, **options))


def split_packets(stream):
    packets = []
    while stream:
        size = int.from_bytes(stream[:4], "little")
        packets.append(stream[4 : 4 + size])
        stream = stream[4 + size :]
    return packets


def real_board(layer):
    rows = read_jsonl("tda2-trace/real-board-packets.jsonl")
    return [(row["name"], row["dev"], bytes.fromhex(row["hex"])) for row in rows if row["layer"] == layer]


def test_the_encoder_reproduces_every_real_request():
    logged = replace(WAVEFORM, tx_order=(0, 1, 2), n_loops=255, n_frames=0)
    fixed = [value for value in vars(commands).values() if isinstance(value, commands.Command)]
    fixed += [
        *commands.RF_SETUP,
        *commands.DATA_PATH,
        commands.calibration_mask(0x1FF0),
        *map(commands.trigger, (0, 1)),
    ]
    fixed.append(commands.Command("chirp", 0x0101, struct.pack("<3H14x", 2, 2, 2)))
    requests = real_board("tda2_request")
    for name, device, packet in requests:
        name = name.split()[0]
        if name.upper() in Op.__members__ or name == "cnys":
            assert (
                encode_request(Op.__members__.get(name.upper(), Op.SPI_WRITE), device, packet[14:-2])
                == packet
            )
            continue
        candidates = [*fixed, commands.channel(device), *commands.frame(logged, device)]
        spi = [
            encode_command(one.block_id, one.data, packet[23] >> 4) for one in candidates if one.name == name
        ]
        assert packet in [encode_request(Op.SPI_WRITE, device, data, ON_RECEIPT) for data in spi], name
    assert len(requests) == 45


def test_the_decoder_accepts_every_real_message_and_no_damaged_one():
    messages = real_board("chip_message")
    for name, _, raw in messages:
        stream = io.BytesIO(raw)
        assert read_message(stream.read).kind == (Kind.EVENT if name.startswith("event") else Kind.RESPONSE)
        assert not stream.read()
        for index in range(len(raw)):
            with pytest.raises(ValueError):
                read_message(io.BytesIO(raw[:index] + bytes([raw[index] ^ 4]) + raw[index + 1 :]).read)
    assert len(messages) == 28


def test_a_whole_run_matches_the_reference_clients_1557_requests(tapped):
    tap, radar_with = tapped
    with radar_with(firmware=bytes(index % 251 for index in range(7936))) as radar:
        radar.configure(GOLDEN)
        radar._start("golden")
        radar.stop()
    *ours, disconnect, trace_stop = split_packets(tap.sent)
    theirs = [bytes.fromhex(row["hex"]) for row in read_jsonl("tda2-trace/reference-client-requests.jsonl")]
    assert len(ours) == len(theirs) == 1557
    for device in (1, 2, 4, 8, 32):
        mine, reference = (
            [p for p in side if p[8] == device and p[2] != Op.TRACE_START] for side in (ours, theirs)
        )
        assert mine == reference
    extras = read_jsonl("tda2-trace/reference-client-extras.jsonl")
    assert [disconnect.hex(), trace_stop.hex()] == [row["hex"] for row in extras[-2:]]


def test_chip_state_is_saved_once_and_then_restored_as_tis_library_would(tapped, tmp_path):
    tap, radar_with = tapped
    for _ in range(2):
        with radar_with(chip_state=tmp_path / "state.json") as radar:
            radar.configure(WAVEFORM)
            radar.temperatures_c()
    sent_blocks = [packet[30:-6] for packet in split_packets(tap.sent) if packet[8] == 1]
    for row in read_jsonl("tda2-trace/reference-client-extras.jsonl")[:13]:
        assert bytes.fromhex(row["hex"])[30:-6] in sent_blocks, row["name"]
    (tmp_path / "state.json").write_text('{"chips": {}}')
    with (
        radar_with(chip_state=tmp_path / "state.json") as radar,
        pytest.raises(InputError, match="another board"),
    ):
        radar.configure(WAVEFORM)


def test_a_chips_error_code_is_put_into_words(tapped):
    with tapped[1]() as radar:
        radar.configure(WAVEFORM)
        with pytest.raises(DeviceError, match="slave2 chip refused profile: error 41, the ramp ends before"):
            radar._link.command(4, commands.profile(replace(WAVEFORM, ramp_end_s=20e-6)))


def test_a_command_that_is_lost_is_sent_again_with_the_retry_bits(tapped):
    tap, radar_with = tapped
    with radar_with(timeout_s=0.4) as radar:
        radar.configure(WAVEFORM)
        tap.on_request = lambda data: b"" if data[18:22] == b"\x34\x12\x21\x43" and not data[26] & 3 else data
        assert radar._link.command(1, commands.DIE_ID)


def test_only_the_announced_bytes_of_a_sound_firmware_file_are_used(tmp_path):
    image = struct.pack("<4s16xI7912x", b"MSTR", 7936)
    path = tmp_path / "image.bin"
    path.write_bytes(image + struct.pack("<I", zlib.crc32(image)))
    assert commands.read_firmware(path) == image
    for spoiled in (image + b"abcd", image[:-9], b"not firmware" * 9):
        path.write_bytes(spoiled)
        with pytest.raises(InputError, match="metaImage"):
            commands.read_firmware(path)
