"""A line of numbers has a form: how many there are, and which values each code may take.

A number lost or added moves all those after it, so every reader checks the form before it takes any.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from drivers.formats.configs.radar_config import whole
from labcal import InputError

_Meaning = TypeVar("_Meaning")
FLAG = {0: False, 1: True}
ADC_BITS = {0: 12, 1: 14, 2: 16}
# Real, complex, complex with the image band, and pseudo-real.
ADC_IS_COMPLEX = {0: False, 1: True, 2: True, 3: False}
COMPLEX_2X = 2
PACKET_FORMATS = {0x1: "ADC", 0x6: "CP_ADC", 0x9: "ADC_CP", 0x36: "CP_ADC_CQ"}


class AnyCase(Mapping[str, Any]):
    """A table, and those within it, in which a key is found in any letter case.

    Otherwise a setting typed in another case would silently give way to its default. A null is no value.
    """

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._table = {key.lower(): _in_any_case(value) for key, value in table.items() if value is not None}

    def __getitem__(self, key: str) -> Any:
        if key.lower() not in self._table:
            raise KeyError(key)
        return self._table[key.lower()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)


def _in_any_case(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_in_any_case, value))
    return AnyCase(value) if isinstance(value, dict) else value


def numbers_of(name: str, words: Sequence[str], counts: Sequence[int]) -> list[float]:
    if len(words) not in counts:
        raise InputError(
            f"{name} has {len(words)} numbers, where it should have {' or '.join(map(str, counts))}"
        )
    return [_number(name, word) for word in words]


def _number(name: str, word: str) -> float:
    try:
        value = whole(word) if word.lower().startswith("0x") else float(word)
        if math.isfinite(value):
            return value
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{name} has {word[:20]!r} in place of a number")


def code_of(name: str, value: object, allowed: Container[int]) -> int:
    if (code := whole(value)) not in allowed:
        raise InputError(f"{name} cannot be {code}")
    return code


def meaning_of(name: str, value: object, meanings: Mapping[int, _Meaning]) -> _Meaning:
    return meanings[code_of(name, value, meanings)]
