"""Calls into Studio's `ar1` table, each with its status checked."""

from typing import Any

from drivers.radar.studio.nrbf import Incomplete, Reply, decode_reply, encode_request
from drivers.wire import Deadline, TcpWire
from labcal import DeviceError, InputError

# Studio decodes whatever one read gives it, so a request must fit one TCP segment.
_MAX_LUA_BYTES = 1100
_MAX_REPLY_BYTES = 65_536
_BUSY = -2


def lua_literal(value: str | float) -> str:
    """Text stays text: quotes, backslashes and control characters become decimal escapes."""
    if not isinstance(value, str):
        return f"{value:.12g}"
    return '"' + "".join(f"\\{ord(c):03}" if c in '"\\' or ord(c) < 32 else c for c in value) + '"'


class StudioLink:
    def __init__(self, wire: TcpWire, timeout_s: float) -> None:
        self.wire, self._timeout_s = wire, timeout_s

    def call(self, function: str, *arguments: str | float, harmless: tuple[int, ...] = ()) -> list[Any]:
        """Returns what follows the status. That the Lua ran says nothing of whether the call worked."""
        return self._call(function, arguments, harmless)[1:]

    def status_of(self, function: str, *arguments: str | float, harmless: tuple[int, ...]) -> int:
        return int(self._call(function, arguments, harmless)[0])

    def _call(
        self, function: str, arguments: tuple[str | float, ...], harmless: tuple[int, ...]
    ) -> list[Any]:
        lua = f"return ar1.{function}({', '.join(map(lua_literal, arguments))})"
        if len(lua.encode()) > _MAX_LUA_BYTES:
            raise InputError(
                f"The arguments of {function} are too long for Studio's link. Use a shorter path."
            )
        reply = self._exchange(lua, function)
        if reply.result == _BUSY:
            raise DeviceError("mmWave Studio is busy with another script. Stop it, or close its dialog box.")
        if reply.result:
            raise DeviceError(f"Studio could not run {function}: {reply.error}. Check studio_version.")
        status, *values = reply.values or [None]
        if status not in (0, *harmless) or isinstance(status, bool):
            raise DeviceError(f"Studio's {function} returned {status}. Its Output window gives the cause.")
        return [status, *values]

    def _exchange(self, lua: str, function: str) -> Reply:
        self.wire.send(encode_request(lua))
        deadline, received = Deadline(self._timeout_s), b""
        try:
            while len(received) < _MAX_REPLY_BYTES and (data := self.wire.receive(deadline)):
                received += data
                try:
                    return decode_reply(received)
                except Incomplete:
                    continue
        except ValueError as damage:
            raise self.wire.broken(f"sent {damage}") from None
        except KeyboardInterrupt:
            self.wire.close()  # Replies are not numbered: this one would pass for the next call's.
            raise
        raise self.wire.broken(f"did not answer {function} within {self._timeout_s:g} s")
