"""The figures of what changes with direction, or along the band."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from labcal.arrays import FloatArray
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.detail import PatternDetail
from labcal.model.directivity import Directivity
from labcal.model.echo import directions_of
from labcal.model.forward import NEPERS_PER_DB
from labcal.results.contents import AzimuthAccuracy
from procedures.report.canvas import panels, plain

_AZIMUTH = "Azimuth, degrees (positive to the left)"
_MAP_POINTS = 81


def antenna_patterns(patterns: AntennaCurves, sector_deg: tuple[float, float]) -> Figure:
    azimuth_deg = np.degrees(np.arcsin(patterns.axis))
    shown = (azimuth_deg >= sector_deg[0]) & (azimuth_deg <= sector_deg[1])
    return _curves(AntennaCurves(azimuth_deg[shown], patterns.tx[:, shown], patterns.rx[:, shown]), _AZIMUTH)


def pattern_maps(directivity: Directivity, detail: PatternDetail, sector_deg: tuple[float, float]) -> Figure:
    """The TX and the RX with the most detail, and the rms of all: over elevation, and over frequency."""
    azimuths_deg, n_tx = np.linspace(*sector_deg, _MAP_POINTS), len(detail.tx)
    elevations_deg = np.degrees(np.arcsin(detail.up_sines))
    frequencies_hz = np.linspace(detail.frequencies_hz[0], detail.frequencies_hz[-1], _MAP_POINTS // 4)
    directions = directions_of(azimuths_deg[:, None], elevations_deg).reshape(-1, 3)
    by_elevation = directivity.antenna_logs(directions, frequencies_hz.mean(keepdims=True))
    rows = (
        ("Elevation, degrees", elevations_deg, by_elevation.reshape(len(by_elevation), _MAP_POINTS, -1)),
        (
            "Frequency, GHz",
            frequencies_hz / 1e9,
            directivity.antenna_logs(directions_of(azimuths_deg), frequencies_hz),
        ),
    )
    tx, rx = (int(side.imag.std(axis=(1, 2, 3)).argmax()) for side in (detail.tx, detail.rx))
    reach_deg = max(np.degrees(np.abs(logs.imag[[tx, n_tx + rx]]).max()) for *_, logs in rows) or 1.0
    figure, axes = panels(2, 3, (10, 6), grid=False)
    for (label, along, logs), (first, second, third) in zip(rows, (axes[:3], axes[3:]), strict=True):
        phase_deg = np.degrees(logs.imag).mT
        for one, name, antenna in ((first, f"TX{tx + 1}", tx), (second, f"RX{rx + 1}", n_tx + rx)):
            mesh = one.pcolormesh(
                azimuths_deg, along, phase_deg[antenna], cmap="RdBu_r", vmin=-reach_deg, vmax=reach_deg
            )
            one.set(title=name, xlabel="Azimuth, degrees")
        figure.colorbar(mesh, ax=second, label="Phase, degrees")
        mesh = third.pcolormesh(azimuths_deg, along, np.sqrt(np.mean(phase_deg**2, axis=0)), vmin=0)
        figure.colorbar(mesh, ax=third, label="Degrees rms")
        third.set(title="All antennas", xlabel="Azimuth, degrees")
        first.set(ylabel=label)
    return figure


def band_curves(band: AntennaCurves) -> Figure:
    return _curves(AntennaCurves(band.axis / 1e9, band.tx, band.rx), "Frequency, GHz")


def _curves(curves: AntennaCurves, label: str) -> Figure:
    figure, axes = panels(2, 2, (10, 6))
    for column, (side, logs) in enumerate((("TX", curves.tx), ("RX", curves.rx))):
        drawn = logs[np.abs(logs).max(axis=1) > 1e-9].T
        axes[column].plot(curves.axis, np.degrees(drawn.imag), linewidth=0.9)
        axes[column].set(title=f"Each {side} antenna", ylabel="Phase, degrees")
        axes[column + 2].plot(curves.axis, drawn.real / NEPERS_PER_DB, linewidth=0.9)
        axes[column + 2].set(xlabel=label, ylabel="Gain, dB")
    return figure


def accuracy_and_coverage(accuracy: AzimuthAccuracy, sector_deg: tuple[float, float]) -> Figure:
    figure, (error, echoes) = panels(2, 1, (10, 5))
    error.semilogy(accuracy.azimuth_deg, accuracy.phase_deg)
    error.set(ylabel="Phase error, degrees rms")
    error.yaxis.set_major_formatter("{x:g}")
    echoes.hist(accuracy.echo_azimuths_deg, np.arange(-70, 71, 5), rwidth=0.9)
    echoes.set(xlabel=_AZIMUTH, ylabel="Echoes used")
    for one in (error, echoes):
        one.axvspan(*sector_deg, color="C2", alpha=0.08)
        one.set(xlim=(-70, 70))
    return figure


def sidelobes_against_azimuth(azimuth_deg: FloatArray, sidelobes_db: Mapping[str, Sequence[float]]) -> Figure:
    figure, (axes,) = panels(1, 1, (8, 4))
    for label, levels_db in sidelobes_db.items():
        axes.plot(azimuth_deg, levels_db, ".-", label=plain(label))
    axes.set(
        xlabel="Azimuth of a reflector, degrees",
        ylabel="Highest sidelobe, dB",
        title="Simulated cascade with a real board's flaws; lower is better",
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
