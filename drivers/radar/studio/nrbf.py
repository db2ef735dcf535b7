"""Studio's messages: one .NET object each, in the BinaryFormatter encoding (MS-NRBF)."""

import struct
from typing import Any, NamedTuple

RUN_LUA = 1
_HEADER = bytes.fromhex("0001000000ffffffff0100000000000000")
_MAX_ITEMS, _MAX_DEPTH = 4096, 8
_STRING = 6
_PRIMITIVE = 8
_REFERENCE = 9
_NULL = 10
_END = 11
_FEW_NULLS = 13
_MANY_NULLS = 14
_ARRAY = 16
_PRIMITIVES = {1: "<?", 6: "<d", 8: "<i"}


class Incomplete(Exception):
    """More bytes are needed: the messages carry no length."""


class Reply(NamedTuple):
    result: int
    error: str
    values: list[Any] | None


class _Reference(NamedTuple):
    object_id: int


def _text(text: str) -> bytes:
    raw = text.encode()
    length, size = len(raw), b""
    while length >= 0x80:
        size, length = size + bytes([length & 0x7F | 0x80]), length >> 7
    return size + bytes([length]) + raw


def _int(value: int) -> bytes:
    return struct.pack("<i", value)


_MEMBERS = "m_Version", "m_Id", "m_Script", "m_LuaRes", "m_LuaErr", "m_ResArray"
_COMMAND_TYPE = _text("RstdNet.RstdNetCmdID")
_PREFIX = b"".join(
    [
        _HEADER,
        b"\x0c"
        + _int(2)
        + _text("RstdNet, Version=1.0.0.0, Culture=neutral, PublicKeyToken=51101d49406257d3"),
        b"\x05" + _int(1) + _text("RstdNet.RstdNetObject") + _int(len(_MEMBERS)),
        *map(_text, _MEMBERS),
        bytes([0, 4, 1, 0, 1, 5, 15]) + _COMMAND_TYPE + _int(2) + b"\x08" + _int(2),  # The members' types.
        _int(100),
        b"\x05" + _int(-3) + _COMMAND_TYPE + _int(1) + _text("value__") + b"\x00\x08" + _int(2),
    ]
)


def encode_request(script: str, command: int = RUN_LUA) -> bytes:
    return (
        _PREFIX
        + _int(command)
        + bytes([_STRING])
        + _int(4)
        + _text(script)
        + _int(0)
        + bytes([_NULL, _NULL, _END])
    )


def decode_reply(received: bytes) -> Reply:
    """Raises Incomplete or ValueError. Zeros that padded the previous reply are skipped."""
    message = b"\0" + received.lstrip(b"\0")
    if not _HEADER.startswith(message[: len(_HEADER)]):
        raise ValueError("bytes that are not a Studio message")
    # The class declaration ends with the enum's one member; object numbers in it may vary.
    declared, found, _ = message.partition(_text("value__"))
    if not found:
        raise Incomplete
    reader = _Reader(message, len(declared) + len(found) + 6)
    reader.number("<i")
    reader.record()
    result = reader.number("<i")
    error, values = reader.record(), reader.record()
    while reader.peek() != _END:
        reader.record()
    values = reader.resolve(values)
    if not isinstance(values, list | None):
        raise ValueError("values that are not an array")
    return Reply(result, str(reader.resolve(error) or ""), values)


class _Reader:
    def __init__(self, data: bytes, offset: int) -> None:
        self._data, self._offset = data, offset
        self._objects: dict[int, Any] = {}
        self._items_left = _MAX_ITEMS

    def _take(self, n_bytes: int) -> bytes:
        self._offset += n_bytes
        if self._offset > len(self._data):
            raise Incomplete
        return self._data[self._offset - n_bytes : self._offset]

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))[0]

    def peek(self) -> int:
        kind = self._take(1)[0]
        self._offset -= 1
        return kind

    def _spend(self, n_items: int) -> int:
        self._items_left -= n_items
        if n_items < 0 or self._items_left < 0:
            raise ValueError("an absurd number of values")
        return n_items

    def record(self, depth: int = 0) -> Any:
        kind = self.number("B")
        if kind == _NULL:
            return None
        if kind == _REFERENCE:
            return _Reference(self.number("<i"))
        if kind == _PRIMITIVE and self.peek() in _PRIMITIVES:
            return self.number(_PRIMITIVES[self.number("B")])
        if kind in (_STRING, _ARRAY) and depth < _MAX_DEPTH:
            object_id = self.number("<i")
            self._objects[object_id] = self._string() if kind == _STRING else self._array(depth)
            return self._objects[object_id]
        raise ValueError(f"a record of unknown type {kind}")

    def _string(self) -> str:
        length = 0
        for shift in range(0, 35, 7):
            length |= ((byte := self.number("B")) & 0x7F) << shift
            if byte < 0x80:
                break
        return self._take(length).decode(errors="replace")

    def _array(self, depth: int) -> list[Any]:
        count, items = self._spend(self.number("<i")), list[Any]()
        while len(items) < count:
            if self.peek() in (_FEW_NULLS, _MANY_NULLS):
                items += [None] * self._spend(self.number("B" if self.number("B") == _FEW_NULLS else "<i"))
            else:
                items.append(self.record(depth + 1))
        return items

    def resolve(self, value: Any, depth: int = 0) -> Any:
        self._spend(1)
        if isinstance(value, _Reference):
            if value.object_id not in self._objects or depth > _MAX_DEPTH:
                raise ValueError("a reference that leads nowhere")
            value = self._objects[value.object_id]
        return [self.resolve(item, depth + 1) for item in value] if isinstance(value, list) else value
