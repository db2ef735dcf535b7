"""A calibration as one phase, gain and range bias per channel, and what that loses in degrees."""

import numpy as np

from labcal import Calibration, Chirp
from labcal.arrays import ComplexArray, FloatArray, hann, rms
from labcal.model.echo import directions_of
from labcal.results.contents import with_response

_BAND_POINTS, _AZIMUTH_POINTS = 65, 61
OFF_LEVEL_DEG = 8.0
_OTHER_CENTRE_HZ = 1e9


def spread_deg(factors: ComplexArray, weights: FloatArray | None = None) -> float:
    """The rms phase of (channel, ...) factors, less what all channels share. `weights` suit the last axis."""
    squares = np.angle(factors * np.exp(1j * np.angle(factors)).mean(axis=0).conj()) ** 2
    return float(np.degrees(np.sqrt(np.average(squares, axis=-1, weights=weights).mean())))


def flattened(
    calibration: Calibration, chirp: Chirp | None, azimuth_deg: float, elevation_deg: float
) -> tuple[Calibration, list[str]]:
    """Right in this direction, for the part of the band that `chirp` covers."""
    aimed, losses = calibration.at_azimuth(azimuth_deg, elevation_deg), []
    band_hz = aimed.band.axis if aimed.band else np.array([calibration.reference_frequency_hz])
    band_hz = chirp.frequencies_hz if chirp else band_hz
    frequencies_hz = np.linspace(np.min(band_hz), np.max(band_hz), _BAND_POINTS)
    if calibration.board_response.varies_with_azimuth:
        losses.append(_patterns_lost(calibration, frequencies_hz, azimuth_deg, elevation_deg))
    if not aimed.band:
        return aimed, losses
    flat = aimed.board_response.without_ripple(frequencies_hz)
    known = aimed.channels.known
    ripple_rad = np.angle(aimed.response(frequencies_hz)[known] / flat.at_boresight(frequencies_hz)[known])
    losses.append(f"The band curves are lost: {np.degrees(rms(ripple_rad)):.1f} degrees rms along the chirp.")
    return with_response(aimed, flat), losses


def bias_lost_deg(lost_m: FloatArray, chirp: Chirp) -> float:
    """The rms phase along the chirp, from the part of each channel's range bias that a format drops."""
    return float(np.degrees(np.nanstd(lost_m) * rms(chirp.beat_rad_per_m)))


def other_chirp_loss(calibration: Calibration, chirp: Chirp | None) -> str:
    """For a format whose phases are taken as they stand, whatever the chirp."""
    centre_hz = chirp.reference_frequency_hz if chirp else calibration.reference_frequency_hz
    # Toward the calibrated band's middle, where its curves are known.
    apart_hz = np.copysign(_OTHER_CENTRE_HZ, calibration.reference_frequency_hz - centre_hz)
    here, there = calibration.response(centre_hz + np.array([0, apart_hz]))[calibration.channels.known].T
    return (
        f"With a chirp centred {_OTHER_CENTRE_HZ / 1e9:g} GHz away from {centre_hz / 1e9:.3f} GHz, "
        f"it would be {spread_deg(there / here):.1f} degrees rms off. Export for each chirp, with --config."
    )


def _patterns_lost(
    calibration: Calibration, frequencies_hz: FloatArray, azimuth_deg: float, elevation_deg: float
) -> str:
    low_deg, high_deg = calibration.azimuth_range_deg or (-90, 90)
    azimuths_deg = np.linspace(low_deg, high_deg, _AZIMUTH_POINTS)

    def factors(azimuths_deg: FloatArray, elevation_deg: float) -> ComplexArray:
        each = calibration.board_response.directivity.at(
            directions_of(azimuths_deg, elevation_deg), frequencies_hz
        )
        return np.asarray(each[calibration.channels.known] @ hann(len(frequencies_hz)))

    aimed = factors(np.array([azimuth_deg]), elevation_deg)
    text = (
        f"The patterns are lost: these values are right at {azimuth_deg:g} degrees of azimuth, and "
        f"{spread_deg(factors(azimuths_deg, elevation_deg) / aimed):.1f} degrees rms off from {low_deg:g} to "
        f"{high_deg:g}."
    )
    if calibration.board_response.varies_with_elevation:
        other_deg = 0.0 if elevation_deg else OFF_LEVEL_DEG
        off_deg = spread_deg(factors(azimuths_deg, other_deg) / aimed)
        text += f" That is at {elevation_deg:g} degrees of elevation; at {other_deg:g} it is {off_deg:.1f}."
    return text
