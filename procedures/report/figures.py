"""The figures of a calibration report."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labcal import Calibration, Sweep
from labcal.arrays import FloatArray, decibels, rms, wrap
from labcal.dsp.spectrum import range_profile
from labcal.model.separable import split_phases, split_values
from labcal.processing import BeamPattern
from labcal.results.contents import StopFit
from procedures.report.canvas import panels, plain

_QUANTITIES = "Phase, degrees", "Gain, dB", "Range bias, mm"
_SETS_WIDTH = 0.75


def antenna_terms(calibrations: Mapping[str, Calibration]) -> Figure:
    """Common parts are arbitrary, so each set is moved onto the first.

    Sets stand side by side at each antenna.
    """
    figure, axes = panels(3, 2, (10, 8))
    first = next(iter(calibrations.values()))
    anchors = _terms(first, first.reference_frequency_hz)
    for number, (label, calibration) in enumerate(calibrations.items()):
        aside = _SETS_WIDTH * (number - (len(calibrations) - 1) / 2) / len(calibrations)
        each = zip(
            _terms(calibration, first.reference_frequency_hz), anchors, _sigmas(calibration), strict=True
        )
        for place, (own, anchor, sigma) in enumerate(each):
            if place < 2:
                own = np.degrees(wrap(own - np.angle(np.nansum(np.exp(1j * (own - anchor))))))
            else:
                own = own - np.nansum(own - anchor) / max(np.isfinite(own - anchor).sum(), 1)
            marker = "osD^v"[number % 5]
            axes[place].errorbar(
                np.arange(len(own)) + 1 + aside,
                own,
                sigma,
                fmt=marker,
                markersize=4,
                capsize=2,
                label=plain(label),
            )
    for place, one in enumerate(axes):
        one.set(xlabel=("TX", "RX")[place % 2] + " antenna", ylabel=_QUANTITIES[place // 2])
        one.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _terms(calibration: Calibration, frequency_hz: float) -> list[FloatArray]:
    """TX then RX, of phase, gain and range bias."""
    errors = calibration.channels
    phase = split_phases(np.angle(replace(calibration, band=None).response(np.array([frequency_hz]))[..., 0]))
    splits = phase, split_values(errors.gain_db), split_values(errors.range_bias_m * 1e3)
    return [side for split in splits for side in (split.tx, split.rx)]


def _sigmas(calibration: Calibration) -> list[float | None]:
    """Of one channel, in the order of `_terms`."""
    if not (sigma := calibration.sigma):
        return [None] * 6
    sizes = float(np.degrees(rms(sigma.phase_rad))), rms(sigma.gain_db), rms(sigma.range_bias_m) * 1e3
    return [size for size in sizes for _side in ("tx", "rx")]


def temperatures(temperatures_c: list[list[float]]) -> Figure:
    figure, (axes,) = panels(1, 1, (10, 2.5))
    axes.plot(
        temperatures_c, "o-", markersize=4, label=[f"chip {n + 1}" for n in range(len(temperatures_c[0]))]
    )
    axes.set(xlabel="Capture, in time order", ylabel="Temperature, °C")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside right center")
    return figure


def channel_residuals(calibration: Calibration) -> Figure:
    figure, axes = panels(1, 3, (11, 3), grid=False)
    phase, gain, bias = (split.residual for split in calibration.channels.split())
    tables = {"Phase, degrees": np.degrees(phase), "Gain, dB": gain, "Range bias, mm": bias * 1e3}
    for one, (label, table) in zip(axes, tables.items(), strict=True):
        limit, (n_tx, n_rx) = max(np.nanmax(np.abs(table)), 1e-3), table.shape
        picture = one.imshow(
            table, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(0.5, n_rx + 0.5, n_tx + 0.5, 0.5)
        )
        one.set(xlabel="RX antenna", ylabel="TX antenna", facecolor="0.8")
        one.locator_params(integer=True)
        figure.colorbar(picture, label=label, shrink=0.8)
    return figure


def scene_profile(sweep: Sweep) -> Figure:
    figure, (axes,) = panels(1, 1, (10, 3))
    profile = range_profile(sweep.samples, sweep.chirp)
    axes.plot(profile.range_m, decibels(np.maximum(profile.power, 1e-6)), linewidth=1)
    axes.set(
        xlabel="Range, m (with the board's bias)",
        ylabel="Echo, dB of one ADC count",
        xlim=(0, profile.farthest_echo_m()),
    )
    return figure


def drift_and_rail(stops: StopFit, has_revisit: bool) -> Figure:
    """With no revisit the drift is unknown, and is not drawn as zero."""
    figure, (*drift, rail) = panels(1, 1 + has_revisit, (10, 3))
    for axes in drift:
        axes.plot(np.degrees(stops.drift_rad), ".-")
        axes.set(xlabel="Capture, in time order", ylabel="Drift, degrees")
    rail.plot(stops.positions_m * 1e3, stops.rail_error_m * 1e6, "o", markersize=4)
    rail.set(xlabel="Position, mm", ylabel="Rail error toward the scene, µm")
    return figure


def beam_patterns(patterns: Mapping[str, BeamPattern]) -> Figure:
    """The first pattern is the uncalibrated one."""
    figure, (axes,) = panels(1, 1, (10, 4))
    for number, (label, pattern) in enumerate(patterns.items()):
        text = f"{plain(label)}: sidelobes {pattern.peak_sidelobe_db:.0f} dB"
        axes.plot(
            pattern.azimuth_deg,
            pattern.power_db,
            linewidth=1.2,
            color=f"C{number - 1}" if number else "0.65",
            label=text,
        )
    axes.set(
        xlabel="Azimuth, degrees, seen from behind the radar",
        ylabel="Power, dB from the peak",
        xlim=(60, -60),
        ylim=(-80, 3),
    )
    figure.legend(loc="outside upper center", ncols=3)
    return figure
