"""The Studio link against messages made by TI's own DLLs."""

import json
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lupa.lua51 import LuaRuntime

from drivers.radar.studio.link import lua_literal
from drivers.radar.studio.nrbf import Incomplete, decode_reply, encode_request
from labcal import DeviceError
from sim_devices import SimulatedBench
from sim_devices.servers.studio import encode_reply
from tests.drivers.wires import make_radar
from tests.support import WAVEFORM, make_world, shared


def vectors(kind):
    return json.loads(shared("data/tda2-trace/studio-link-vectors.json").read_text())[kind]


def test_requests_match_the_dll():
    for vector in vectors("requests"):
        assert encode_request(vector["script"], vector["command_id"]) == bytes.fromhex(vector["hex"]).rstrip(
            b"\0"
        )


def test_the_dlls_replies_decode_whole_or_ask_for_more():
    for vector in vectors("replies"):
        raw = bytes.fromhex(vector["hex"])
        assert decode_reply(bytes(100) + raw) == (vector["lua_res"], vector["lua_err"], vector["values"])
        for length in range(len(raw.rstrip(b"\0"))):
            with pytest.raises(Incomplete):
                decode_reply(raw[:length])


def test_the_simulator_replies_as_the_dll_does():
    for vector in vectors("replies"):
        if vector["name"] not in ("nil_run", "empty_string", "table"):  # These have shorter spellings.
            expected = bytes.fromhex(vector["hex"])[266:].rstrip(b"\0")
            assert encode_reply(vector["lua_res"], vector["lua_err"], vector["values"]) == expected


@given(st.text())
def test_any_text_reaches_lua_as_itself(text):
    assert LuaRuntime().eval(lua_literal(text + '"]]\\\n1')) == text + '"]]\\\n1'


def test_the_wrong_studio_version_is_named_and_paths_arrive_intact():
    path = 'C:\\ti\\new "é"\\x.bin'
    with SimulatedBench(make_world("empty")) as bench:
        refused = pytest.raises(DeviceError, match=r"SetMiscConfig_mult.*studio_version")
        with closing(make_radar("studio-3", bench, version="2.1")) as radar, refused:
            radar.configure(WAVEFORM)
        with closing(make_radar("studio-3", bench, firmware=path)) as radar:
            radar.configure(WAVEFORM)
            assert bench._device("studio-3").ar1.calls[0]["DownloadBssFwOvSPI_mult"][1] == path


@pytest.mark.parametrize(
    "script", ["return os.getenv", "return python.none", "while true do end", "return ar1.X()"]
)
def test_the_simulators_lua_reaches_nothing_but_ar1(script):
    with SimulatedBench(make_world("empty")) as bench:
        assert decode_reply(bench._device("studio-3").receive(encode_request(script))).result == 1
