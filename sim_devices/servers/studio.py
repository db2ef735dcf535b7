"""mmWave Studio's link: each request's Lua runs in a real Lua 5.1 that can reach nothing but `ar1`."""

import re
import struct
from functools import partial
from typing import Any

from labcal.errors import InputError
from sim_devices.servers.ar1 import SIGNATURES, Ar1
from sim_devices.servers.capture_board import CaptureBoard
from sim_devices.servers.loopback import HangUp

_PREFIX_BYTES = 266
_SANDBOX = """
function(ar1, script)
    local function pack(ok, ...) return ok, select("#", ...), {...} end
    if script:byte(1) == 27 then return pack(false, "precompiled code is refused") end
    local chunk, problem = loadstring(script)
    if not chunk then return pack(false, problem) end
    local wrapped = {}
    for name, stub in pairs(ar1) do wrapped[name] = function(...) return stub(...) end end
    setfenv(chunk, {ar1 = wrapped, error = error, tostring = tostring, type = type, select = select})
    debug.sethook(function() error("the script ran too long") end, "", 1e6)
    local ok, count, values = pack(pcall(chunk))
    debug.sethook()
    return ok, count, values
end
"""


def _no_attributes(*_: object) -> None:
    raise AttributeError("Python objects are closed to Lua")


class Studio:
    def __init__(self, board: CaptureBoard, version: str = "3") -> None:
        try:
            from lupa.lua51 import LuaRuntime
        except ImportError:
            raise InputError("The simulated Studio needs a Lua interpreter: pip install lupa") from None
        lua = LuaRuntime(
            register_eval=False,
            register_builtins=False,
            attribute_filter=_no_attributes,
            unpack_returned_tuples=True,
            max_memory=2**25,
        )
        lua.execute("string.rep, string.find, string.match, string.gmatch, string.gsub = nil")
        self._board, self.ar1 = board, Ar1(board, version)
        stubs = lua.table_from({name: partial(self.ar1.call, name) for name in SIGNATURES})
        self._run = partial(lua.eval(_SANDBOX), stubs)
        self._stuck = False

    def connect(self) -> None:
        self._stuck = False

    def receive(self, data: bytes) -> bytes:
        """Like Studio, decode whatever one read gives; if that fails, never answer again."""
        request = re.match(
            rb"(?s)(.{4})\x06.{4}[\x80-\xff]*.(.*)\0{4}\x0a\x0a\x0b\0*\Z", data[_PREFIX_BYTES:]
        )
        self._stuck |= bool(data) and not (request and b"RstdNet.RstdNetObject" in data[:_PREFIX_BYTES])
        if self._stuck or not request:
            return b""
        script = request[2].decode(errors="replace")
        if "StartRecord" in script and self._board.faults.strikes("dropped_connection"):
            raise HangUp
        ok, count, values = (
            self._run(script) if request[1][0] == 1 else (False, 1, {1: "only Lua text is run"})
        )
        returned = [values[index + 1] for index in range(count)]
        reply = encode_reply(0, "", returned or None) if ok else encode_reply(1, str(returned[0]), None)
        message = data[:_PREFIX_BYTES] + reply
        return message.ljust(max(512, 1 << (len(message) - 1).bit_length()), b"\0")


def encode_reply(result: int, error: str, values: list[Any] | None) -> bytes:
    """Everything after the prefix that all messages share."""

    def string(object_id: int, text: str) -> bytes:
        raw = text.encode()[:3000]
        length = bytes([len(raw)]) if len(raw) < 128 else bytes([len(raw) % 128 + 128, len(raw) // 128])
        return struct.pack("<Bi", 6, object_id) + length + raw

    parts = [struct.pack("<iBi", 2, 10, result), string(4, error)]
    parts.append(b"\x0a" if values is None else struct.pack("<BiBii", 9, 5, 16, 5, len(values)))
    next_id = 6
    for value in values or ():
        if isinstance(value, str):
            parts.append(string(next_id, value))
            next_id += 1
        elif isinstance(value, int | float):
            parts.append(
                struct.pack("<BB?", 8, 1, value)
                if isinstance(value, bool)
                else struct.pack("<BBd", 8, 6, value)
            )
        else:
            parts.append(b"\x0a")
    return b"".join(parts) + b"\x0b"
