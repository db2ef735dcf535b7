"""YAML as people type it, checked against a pydantic model, with errors that name the line and the key."""

import difflib
import re
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from labcal.errors import FileError
from labcal.files import read_text

MAX_YAML_BYTES, _MAX_DEPTH = 64 * 1024, 12
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_Place = tuple[str | int, ...]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


_Model = TypeVar("_Model", bound=Section)


def read_yaml(path: Path, model: type[_Model]) -> _Model:
    lines: dict[_Place, int] = {}
    text = read_text(path, MAX_YAML_BYTES).replace("\xa0", " ")
    try:
        _refuse_expansion(text)
        root = yaml.compose(text, yaml.BaseLoader)
        return model.model_validate((root and _convert(root, (), lines)) or {})
    except ValidationError as error:
        raise FileError(f"{path}, {explain(error, model, lines)}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "Indent with spaces, and put Windows paths in single quotes."
        raise FileError(f"{path}, line {line}: {error.problem}. {hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise FileError(f"{path}, {error}") from None


def _refuse_expansion(text: str) -> None:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent) or depth > _MAX_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise ValueError(
                f"line {line}: aliases (*name) and nesting beyond {_MAX_DEPTH} levels are not read."
            )


def _convert(node: yaml.Node, place: _Place, lines: dict[_Place, int]) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*place, number), lines) for number, item in enumerate(node.value)]
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node)
    table: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key, line = str(key_node.value), key_node.start_mark.line + 1
        key = key if "options" in place else key.lower()  # A user's own class names its own arguments.
        if (*place, key) in lines:
            raise ValueError(f"line {line}: {key} is given twice. Keep one.")
        lines[*place, key] = line
        if (value := _convert(value_node, (*place, key), lines)) is not None:
            table[key] = value
    return table


def _scalar(node: yaml.ScalarNode) -> Any:
    """YAML 1.1 would read 77e9 as text, 010 as 8 and 1:30 as 90. Here a number is what it looks like."""
    text, where = str(node.value), f"line {node.start_mark.line + 1}"
    if node.style == '"' and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", text):
        raise ValueError(f"{where}: a backslash in double quotes is an escape. Use single quotes.")
    if node.style and not re.fullmatch(r"[1-9]\d{0,8}", text):
        return text
    number = text.replace("\u2212", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", number):
        raise ValueError(
            f"{where}: in {text} the comma could separate decimals or thousands. Use a point, or none."
        )
    if re.fullmatch(r"[+-]?(0|[1-9]\d{0,17})", number):
        return int(number)
    if re.fullmatch(r"[+-]?(\d+[.,]\d*|\.\d+|[1-9]\d*)([eE][+-]?\d+)?", number):
        return float(number.replace(",", "."))
    return _WORDS.get(text.lower(), text)


def explain(error: ValidationError, model: type[BaseModel], lines: dict[_Place, int]) -> str:
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    place, message = tuple(problem["loc"]), problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        keys = list(_section_at(model, place[:-1]).model_fields)
        message = f"unknown key. {suggest(str(place[-1]), keys)}"
    elif problem["type"] == "literal_error":
        choices = re.split(", | or ", str(problem["ctx"]["expected"]).replace("'", ""))
        message = f"{problem['input']!r} is unknown. {suggest(str(problem['input']), choices)}"
    elif problem["type"] == "model_type":
        message = "expected indented lines of 'key: value'."
    elif problem["type"] not in ("missing", "value_error"):
        message = f"{message}, not {problem['input']!r:.60}."
    line = next(
        (lines[place[:length]] for length in range(len(place), 0, -1) if place[:length] in lines), None
    )
    return f"{f'line {line}, ' if line else ''}{'.'.join(map(str, place)) or 'top level'}: {message}"


def suggest(word: str, choices: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), choices, 1, 0.5)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(choices)}."


def _section_at(model: type[BaseModel], place: _Place) -> type[BaseModel]:
    for key in (key for key in place if isinstance(key, str)):
        annotation = model.model_fields[key].annotation
        model = next(
            kind
            for kind in (annotation, *get_args(annotation))
            if isinstance(kind, type) and issubclass(kind, BaseModel)
        )
    return model


def one_of(value: str, choices: list[str]) -> str:
    if value.lower() not in choices:
        raise ValueError(f"{value!r} is unknown. {suggest(value, choices)}")
    return value.lower()
