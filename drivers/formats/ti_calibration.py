"""TI's `calibrateResults*.mat`, which keeps the whole spectrum of the reflector chirp."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.formats.mat_file import read_mat
from labcal import Chirp, InputError
from labcal.arrays import ComplexArray, FloatArray, power

OVERSAMPLING = 5
# The file does not say where the ramp began. These are the values in TI's calibration script.
_START_FREQUENCY_HZ, _ADC_START_S, _SAMPLE_RATE_HZ = 77e9, 6e-6, 8e6
_TOP_OF_BAND_HZ = 81e9


@dataclass(frozen=True, eq=False)
class TiResults:
    """Tables are [tx][rx], spectra (tx, rx, 5N). `assumptions` name what the file left unsaid."""

    chirp: Chirp
    peak_bin: FloatArray
    peak_value: ComplexArray
    spectra: ComplexArray | None
    assumptions: tuple[str, ...]


def ti_window(n_samples: int) -> FloatArray:
    """Hann's window without its zero end points, scaled to unit rms."""
    window = np.hanning(n_samples + 2)[1:-1]
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def read_ti_results(path: Path, chirp: Chirp | None = None) -> TiResults:
    """`chirp`, if known, supplies the start frequency; it must agree with what the file does record."""
    document = read_mat(path)
    try:
        results, parameters = document["calibResult"], document["params"]
        peak_bin = np.asarray(results["RangeMat"], float) - 1
        peak_value = np.asarray(results["PeakValMat"], complex)
        spectra = np.asarray(results["Rx_fft"], complex).T if "Rx_fft" in results else None
        slope_hz_per_s = float(parameters["Slope_MHzperus"]) * 1e12
        rate_hz = float(parameters.get("Sampling_Rate_sps", 0))
        shapes = {peak_bin.shape, peak_value.shape, peak_bin.shape if spectra is None else spectra.shape[:-1]}
        if peak_bin.ndim != 2 or len(shapes) > 1 or not np.isfinite(peak_bin + peak_value).all():
            raise ValueError("its tables differ in size or hold NaN")
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path} is not one of TI's calibrateResults files, with calibResult and params ({error})."
        ) from None
    if np.all(peak_value == peak_value[0, 0]):
        raise InputError(
            f"{path} is TI's placeholder: every channel holds the same made-up value. "
            "Use the file that TI's calibration script wrote for your board."
        )
    n_samples = (
        spectra.shape[-1] // OVERSAMPLING if spectra is not None else chirp.n_samples if chirp else 256
    )
    if chirp is None:
        assumed, assumptions = _assume_chirp(slope_hz_per_s, rate_hz, n_samples)
        return TiResults(assumed, peak_bin, peak_value, spectra, assumptions)
    given = chirp.slope_hz_per_s, chirp.sample_rate_hz, chirp.n_samples
    if not np.allclose(given, (slope_hz_per_s, rate_hz or chirp.sample_rate_hz, n_samples), rtol=1e-3):
        raise InputError(
            f"{path} was recorded with {slope_hz_per_s / 1e12:g} MHz/us and {n_samples} samples at "
            f"{rate_hz / 1e6:g} Msps, unlike the configuration given. Correct --config, or leave it out."
        )
    return TiResults(chirp, peak_bin, peak_value, spectra, ())


def _assume_chirp(slope_hz_per_s: float, rate_hz: float, n_samples: int) -> tuple[Chirp, tuple[str, ...]]:
    room_s = (_TOP_OF_BAND_HZ - _START_FREQUENCY_HZ) / max(slope_hz_per_s, 1) - n_samples / (
        rate_hz or _SAMPLE_RATE_HZ
    )
    chirp = Chirp(
        start_frequency_hz=_START_FREQUENCY_HZ,
        slope_hz_per_s=slope_hz_per_s,
        sample_rate_hz=rate_hz or _SAMPLE_RATE_HZ,
        n_samples=n_samples,
        adc_start_s=min(_ADC_START_S, max(room_s, 0)),
    )
    unsaid = "start frequency" if rate_hz else "start frequency or sample rate"
    assumed = "77 GHz" if rate_hz else "77 GHz and 8 Msps"
    return chirp, (
        f"TI's file does not record the {unsaid}: {assumed} assumed. Give --config if that is wrong.",
    )


def reflector_chirps(results: TiResults, path: Path) -> ComplexArray:
    """Undo TI's window and FFT, giving back the ADC chirps, (tx, rx, sample)."""
    if results.spectra is None:
        raise InputError(f"{path} has no calibResult.Rx_fft, so it holds no measurement to calibrate from.")
    n_samples = results.chirp.n_samples
    windowed = np.fft.ifft(results.spectra)
    if not power(windowed[..., n_samples:]).sum() <= 1e-6 * power(windowed).sum():
        raise InputError(
            f"The spectra in {path} are not TI's five-fold zero-padded FFT, so they cannot be undone."
        )
    return np.asarray(windowed[..., :n_samples] / ti_window(n_samples), np.complex64)
