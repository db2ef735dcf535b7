"""How one board's calibrations differ, against when and how warm it was."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import labcal
from labcal import AntennaArray, Calibration, ChannelErrors, InputError
from labcal.arrays import rms, without_line
from labcal.diagnostics.restart import by_chips
from labcal.model.channels import chips_of
from labcal.results.identity import mismatch
from procedures.report.canvas import panels, plain


class Visit(NamedTuple):
    """The rms phase changes since the first visit: all of them, and what whole chips do not explain."""

    label: str
    time: datetime
    temperature_c: float
    change_deg: float
    of_antennas_deg: float


def visits_of(calibrations: Mapping[str, Calibration]) -> list[Visit]:
    """In time order. Left out are those that failed, have no date, or are known to be of another unit."""
    dated = sorted(
        (time, label)
        for label, one in calibrations.items()
        if one.quality.verdict != "fail" and (time := _time_of(one))
    )
    visits = []
    for time, label in dated:
        first, one = calibrations[dated[0][1]], calibrations[label]
        if mismatch(first.radar, one.radar):
            continue
        with suppress(InputError):
            apart = labcal.compare(first, one)
            warmth = one.radar.temperatures_c if one.radar else ()
            changes_deg = (
                apart.quality.figures["phase_deg"],
                _beyond_chips_deg(apart.difference, first.array or one.array or labcal.cascade()),
            )
            visits.append(Visit(label, time, float(np.mean(warmth or np.nan)), *changes_deg))
    return visits


def history_figure(visits: list[Visit]) -> Figure:
    _, times, temperatures_c, *changes_deg = zip(*visits, strict=True)
    has_temperatures = bool(np.isfinite(temperatures_c).any())
    figure, axes = panels(1, 1 + has_temperatures, (10, 3.6))
    for one, along, name in zip(
        axes, (times, temperatures_c), ("Date, UTC", "Mean of the chips, °C"), strict=False
    ):
        for values_deg, marker, what in zip(changes_deg, "os", ("all", "beyond whole chips"), strict=True):
            one.plot(along, values_deg, marker, label=what)
        for place, visit in zip(along, visits, strict=True):
            one.annotate(
                plain(visit.label), (place, visit.change_deg), (4, 4), textcoords="offset points", size=8
            )
        one.set(xlabel=name, ylabel="Phase change, degrees rms")
        one.margins(0.2)
    axes[0].tick_params(axis="x", labelrotation=30)
    axes[0].legend()
    return figure


def _time_of(calibration: Calibration) -> datetime | None:
    """That of the radar's start if it is known, as a recording may be calibrated long after."""
    made = calibration.provenance.get("refreshed_utc") or calibration.provenance.get("made_utc")
    try:
        return datetime.fromisoformat(
            str((calibration.radar and calibration.radar.started_utc) or made)
        ).astimezone(UTC)
    except ValueError:
        return None


def _beyond_chips_deg(difference: ChannelErrors, array: AntennaArray) -> float:
    """`compare` has taken a tilt out, part of which may have been the chips'. So one is fitted with them."""
    known = difference.known
    turns, chips = np.exp(1j * difference.phase_rad[known]), chips_of(known)
    left_rad = np.angle(turns * np.exp(-by_chips(turns, chips)[0]))
    return float(np.degrees(rms(without_line(left_rad, np.c_[chips, array.virtual_m[known][:, :2]]))))
