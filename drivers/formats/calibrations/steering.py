"""Steering vectors as a table over azimuth and frequency, for MATLAB and NumPy."""

import numpy as np

from drivers.formats.calibrations.base import CalibrationFormat, Export, uncalibrated
from drivers.formats.calibrations.flattening import spread_deg
from labcal import Calibration, Chirp, InputError
from labcal.arrays import ComplexArray, hann, phasor
from labcal.files import atomic_path

_AZIMUTHS_DEG = np.linspace(-70, 70, 281)
_N_FREQUENCIES, _BIN_FREQUENCIES = 17, 23
# A wavefront's curvature goes with 1 / range.
_RANGES_M = 1 / np.linspace(1, 0.04, 17)


def _write(calibration: Calibration, export: Export) -> list[str]:
    if (kind := export.path.suffix.lower()) not in (".mat", ".npz"):
        raise InputError(
            f"A steering table is a .mat or an .npz file, which {export.path.name} is not. Change --out."
        )
    chirp, elevation_deg = export.chirp, export.elevation_deg
    frequencies_hz = (
        np.linspace(chirp.frequencies_hz[0], chirp.frequencies_hz[-1], _N_FREQUENCIES)
        if chirp
        else np.array([calibration.reference_frequency_hz])
    )
    table = {
        "steering": calibration.steering_vectors(_AZIMUTHS_DEG, frequencies_hz, None, elevation_deg).astype(
            np.complex64
        ),
        "axes": np.array("azimuth,frequency,tx,rx"),
        "azimuth_deg": _AZIMUTHS_DEG,
        "frequency_hz": frequencies_hz,
        "azimuth_range_deg": np.array(calibration.azimuth_range_deg or ()),
        "elevation_deg": np.array(float(elevation_deg)),
    }
    notes = ["It is for plane waves: with no chirp, there is no table for range bins. Give --config."]
    if chirp:
        in_bins = np.stack([_in_a_bin(calibration, chirp, range_m, elevation_deg) for range_m in _RANGES_M])
        table |= {"bin_steering": in_bins, "bin_range_m": _RANGES_M}
        notes = [_what_is_lost(table["steering"][:, _N_FREQUENCIES // 2], in_bins, calibration)]
    with atomic_path(export.path, export.overwrite) as scratch, scratch.open("wb") as file:
        if kind == ".mat":
            from scipy.io import savemat

            savemat(file, table)
        else:
            np.savez(file, allow_pickle=False, **table)
    return notes + uncalibrated(calibration, "are zero")


def _in_a_bin(calibration: Calibration, chirp: Chirp, range_m: float, elevation_deg: float) -> ComplexArray:
    """(azimuth, tx, rx): the raw channels at the peak of an echo, in a Hann-windowed range FFT."""
    samples = np.linspace(0, chirp.n_samples - 1, _BIN_FREQUENCIES + 2)[1:-1].round().astype(int)
    weights = hann(chirp.n_samples)[samples]
    to_peak = phasor(-chirp.beat_rad_per_m[samples] * calibration.board_response.common_bias_m)
    vectors = calibration.steering_vectors(
        _AZIMUTHS_DEG, chirp.frequencies_hz[samples], range_m, elevation_deg
    )
    return np.asarray(np.tensordot(vectors, weights * to_peak / weights.sum(), (1, 0)), np.complex64)


def _what_is_lost(plane: ComplexArray, in_bins: ComplexArray, calibration: Calibration) -> str:
    low_deg, high_deg = calibration.azimuth_range_deg or (-90, 90)
    covered = (low_deg <= _AZIMUTHS_DEG) & (high_deg >= _AZIMUTHS_DEG)
    plane, *by_range = (one[covered][:, calibration.channels.known].T for one in (plane, *in_bins))
    far_deg, near_deg = (spread_deg(plane / by_range[row]) for row in (-1, 0))
    step_deg = spread_deg(by_range[1] / by_range[0]) / 2
    return (
        "On a range bin, use bin_steering at the nearest bin_range_m, which loses up to "
        f"{step_deg:.1f} degrees rms. There, steering at mid-band would lose {far_deg:.1f} at "
        f"{_RANGES_M[-1]:.0f} m and {near_deg:.1f} at {_RANGES_M[0]:.0f} m."
    )


STEERING = CalibrationFormat(file_name="steering.mat", write=_write, holds_curves=True)
