"""Calibration data that `inspect` can describe, but that labcal does not apply."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from labcal import InputError
from labcal.arrays import power, rms
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S
from labcal.model.separable import split_phases, split_values


def describe_coloradar_text(path: Path, text: str) -> dict[str, Any] | None:
    counts = {key: int(value) for key, value in re.findall(r"(?m)^(num_\w+)[: ] *(\d{1,6})\b", text)}
    if counts and re.search(r"(?m)^F_design[: ]", text) and re.search(r"(?m)^rx[: ] *\d", text):
        return {"kind": "ColoRadar antenna layout", **counts}
    if not {"num_tx", "num_rx", "num_range_bins"} <= set(counts) or not re.search(r"(?m)^data:", text):
        return None
    try:
        numbers = np.array(text.partition("data:")[2].strip().strip(",").split(","), float)
        coupling = numbers.view(complex).reshape(counts["num_tx"], counts["num_rx"], counts["num_range_bins"])
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is a damaged ColoRadar coupling file ({error}). Copy it again.") from None
    with np.errstate(all="ignore"):
        strongest = int(power(coupling).sum(axis=(0, 1)).argmax())
    facts = {"shape": list(coupling.shape), "first_value": str(coupling.flat[0]), "strongest_bin": strongest}
    return {"kind": "ColoRadar coupling calibration", **facts}


def describe_yanik(document: dict[str, Any]) -> dict[str, Any] | None:
    """`calData` and `delayOffset` of Yanik and Torlak's MIMO-SAR toolbox, with four receivers."""
    name = next((name for name in ("calData", "delayOffset") if name in document), None)
    values = np.asarray(document.get(name or "", ()))
    if values.dtype.kind not in "fc" or values.size not in range(4, 65, 4) or not np.isfinite(values).all():
        return None
    table, facts = values.reshape(-1, 4), {"kind": f"Yanik and Torlak's {name}", "channels": values.size}
    if name == "calData":
        return facts | {"separable_residual_deg": np.degrees(rms(split_phases(np.angle(table)).residual))}
    bias_mm = table.real * SPEED_OF_LIGHT_M_PER_S / 2 * 1e3
    residual_mm = rms(split_values(bias_mm).residual)
    return facts | {
        "range_bias_mm": bias_mm.mean(),
        "range_bias_span_mm": np.ptp(bias_mm),
        "separable_residual_mm": residual_mm,
    }
