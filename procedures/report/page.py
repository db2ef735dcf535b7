"""The report's content. It is apart from the package's front so that Matplotlib loads only when needed."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from labcal import Calibration, Sweep
from labcal.processing import BeamPattern, beam_pattern
from labcal.results.headline import headline_figures
from labcal.results.stated_error import GAIN_NEPERS_PER_RAD
from procedures.report import curves, figures, history
from procedures.report.canvas import png_bytes

_PREDICTED_RANGE_M = 6.8


def render(
    calibrations: Mapping[str, Calibration],
    sweep: Sweep | None,
    measured: Mapping[str, BeamPattern],
    beam_note: str,
    events: list[str],
    temperatures_c: list[list[float]],
) -> str:
    usable = {label: one for label, one in calibrations.items() if one.channels.known.any()}
    first = next(iter(usable.values()), None)
    sections: list[tuple[str, str, Figure]] = []
    if first:
        note = "One term per antenna, at boresight. Bars show one channel's stated uncertainty."
        sections.append(("TX and RX errors", note, figures.antenna_terms(usable)))
        note = "What each channel has beyond its TX and RX terms (ff and nf keep none). Grey is uncalibrated."
        sections.append(("Per-channel residuals", note, figures.channel_residuals(first)))
        sections += _curve_sections(first)
    if len(visits := history.visits_of(usable)) > 1:
        note = (
            f"Each against the earliest, {visits[0].label}. A refresh mends what whole chips explain; "
            "the rest needs a new calibration. No model of temperature is fitted."
        )
        sections.append(("Over time", note, history.history_figure(visits)))
    if sweep:
        sections.append(
            (
                "The scene",
                "Mean over channels and stops. The peak near zero is leakage.",
                figures.scene_profile(sweep),
            )
        )
    if first and first.stops:
        has_revisit = bool(np.nan_to_num(first.stops.drift_rad).any())
        note = "Drift is taken as steady between two visits to one stop. The rest is put down to the rail."
        note = note if has_revisit else "No place was visited twice, so drift was not measured."
        sections.append(("Drift and rail error", note, figures.drift_and_rail(first.stops, has_revisit)))
    if temperatures_c:
        sections.append(
            (
                "Temperatures",
                "A chip that warms during a sweep drifts in phase.",
                figures.temperatures(temperatures_c),
            )
        )
    if measured:
        sections.append(("Beam patterns", beam_note, figures.beam_patterns(measured)))
    elif first and (predicted := _predicted_patterns(first)):
        note = (
            "Predicted, not measured: an ideal reflector seen with the estimated errors, and with random "
            "errors as large as those stated for its sector. To measure it, record a reflector and give it "
            "with --verify."
        )
        sections.append(("Beam patterns", note, figures.beam_patterns(predicted)))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(
        Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    ).render(
        calibrations=calibrations,
        headline_figures=headline_figures,
        sections=[
            (title, note, base64.b64encode(png_bytes(figure)).decode()) for title, note, figure in sections
        ],
        events=events,
        channel_rows=_channel_rows,
    )


def _channel_rows(calibration: Calibration) -> list[list[str]]:
    errors = calibration.channels
    return [
        [
            f"TX{tx + 1}",
            f"RX{rx + 1}",
            f"{np.degrees(errors.phase_rad[tx, rx]):z.1f}",
            f"{errors.gain_db[tx, rx]:z.2f}",
            f"{errors.range_bias_m[tx, rx] * 1e3:z.1f}",
        ]
        for tx, rx in np.argwhere(errors.known)
    ]


def _curve_sections(calibration: Calibration) -> Iterator[tuple[str, str, Figure]]:
    sector_deg = calibration.azimuth_range_deg or (-90, 90)
    if calibration.accuracy:
        note = (
            "The error to expect in each direction, and where the echoes lay. The covered sector is shaded."
        )
        yield "Accuracy and coverage", note, curves.accuracy_and_coverage(calibration.accuracy, sector_deg)
    if calibration.patterns:
        note = "How each antenna differs from the mean of all, against boresight."
        yield "Antenna patterns", note, curves.antenna_patterns(calibration.patterns, sector_deg)
    if calibration.detail:
        note = (
            "The patterns at mid-band (top) and at level (bottom), for the TX and the RX that change "
            "the most, and over all antennas."
        )
        maps = curves.pattern_maps(calibration.directivity, calibration.detail, sector_deg)
        yield "Elevation and frequency", note, maps
    if calibration.band:
        note = "What each antenna does along the chirp, beyond a constant and a delay."
        yield "Band curves", note, curves.band_curves(calibration.band)


def _predicted_patterns(calibration: Calibration) -> dict[str, BeamPattern]:
    array, chirp, known = calibration.array, calibration.chirp, calibration.channels.known
    if array is None or chirp is None or np.count_nonzero(known & array.on_line) < 4:
        return {}
    ideal = known * np.exp(1j * chirp.echo_phase_rad(array.paths_m((0, 0, _PREDICTED_RANGE_M))))
    left_deg = calibration.quality.figures.get(
        "total_phase_error_deg", calibration.quality.separable_residual_deg
    )
    # Errors of one term per antenna, in gain as in phase, as a real board's patterns give.
    rng = np.random.default_rng(0)
    by_tx, by_rx = (rng.normal(size=(count, 2)) @ (GAIN_NEPERS_PER_RAD, 1j) for count in known.shape)
    left = np.exp(np.radians(np.nan_to_num(left_deg)) * (by_tx[:, None] + by_rx) / np.sqrt(2))
    errors = {
        "uncalibrated": np.nan_to_num(calibration.response(np.array([chirp.reference_frequency_hz]))[..., 0])
    }
    errors["calibrated"] = left
    return {
        label: beam_pattern(ideal * error, array, chirp, _PREDICTED_RANGE_M)
        for label, error in errors.items()
    }
