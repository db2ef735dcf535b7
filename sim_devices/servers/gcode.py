"""The part of GRBL's G-code parser that a rail needs, with the firmware's error numbers."""

import re
from dataclasses import dataclass

_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))?")
_MOTION_MODES = {0, 1, 2, 3}
_SUPPORTED = _MOTION_MODES | {4, 10, 17, 20, 21, 53, 54, 90, 91, 94}
_ALLOWED_IN_JOG = {20, 21, 53, 90, 91}


class GrblError(Exception):
    """Its argument is the number in `error:N`."""


@dataclass
class Block:
    codes: set[float]
    values: dict[str, float]


def clean(line: str) -> str:
    return re.sub(r"\([^)]*\)?|;.*|\s", "", line).upper()


def parse_block(line: str, is_jog: bool = False) -> Block:
    block = Block(set(), {})
    while line:
        if not (word := _WORD.match(line)):
            raise GrblError(1)
        if word[2] is None:
            raise GrblError(2)
        letter, value, line = word[1], float(word[2]), line[word.end() :]
        if letter not in "FGLPXYZ" or (letter == "G" and value not in _SUPPORTED):
            raise GrblError(20)
        if letter in block.values:
            raise GrblError(25)
        if letter != "G":
            block.values[letter] = value
        elif value in _MOTION_MODES and block.codes & _MOTION_MODES:
            raise GrblError(24)
        else:
            block.codes.add(value)
    checks = {
        16: is_jog and not block.codes <= _ALLOWED_IN_JOG,
        22: is_jog and "F" not in block.values,
        28: 4 in block.codes and "P" not in block.values,
        30: 53 in block.codes and bool(block.codes & {2, 3}),
    }
    for number, applies in checks.items():
        if applies:
            raise GrblError(number)
    return block
