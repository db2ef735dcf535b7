"""`run.json`: what labcal notes about a run that it made."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, StrictFloat, ValidationError

from labcal import InputError
from labcal.files import read_json

RUN_FILE = "run.json"
RUN_FORMAT: dict[str, Any] = {"format": "labcal-run", "version": 1}


class _Required(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    status: str
    bench: dict[str, dict[str, Any] | str]
    choices: dict[str, dict[str, Any]]
    plan_mm: list[StrictFloat]
    parked_mm: StrictFloat | None = None
    bring_ups: list[Any]
    events: list[Any]


def read_run_record(run: Path) -> dict[str, Any]:
    """Empty for a recording that labcal did not make."""
    path = run / RUN_FILE
    if not path.is_file():
        return {}
    record = read_json(path)
    if not isinstance(record, dict) or record.get("format") != RUN_FORMAT["format"]:
        return {}
    if record.get("version") != RUN_FORMAT["version"]:
        raise InputError(f"{path} has format version {record.get('version')!r}. Upgrade labcal to read it.")
    try:
        _Required.model_validate(record)
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        raise InputError(
            f"{path} is damaged at {key!r}. Move it away to replay the run as a plain recording."
        ) from None
    return record
