"""TI's `calibrateResults*.mat`, which keeps the whole spectrum of the reflector chirp."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from labcal import Chirp, InputError
from labcal.arrays import ComplexArray, FloatArray, hann, power

OVERSAMPLING = 5
# Extra parameters in the files that labcal writes. TI's scripts ignore them.
SAMPLES_KEY, FIRST_FREQUENCY_KEY = "numSamplePerChirp", "First_Sample_Frequency_Hz"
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
    window = hann(n_samples)
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def is_ti_results(document: dict[str, Any]) -> bool:
    return isinstance(document.get("calibResult"), dict)


def parse_ti_results(document: dict[str, Any], path: Path, hint: Chirp | None = None) -> TiResults:
    """The file lacks the start frequency. A `hint` with the same slope and sample rate supplies it."""
    try:
        results, parameters = document["calibResult"], document["params"]
        peak_bin = np.asarray(results["RangeMat"], float) - 1
        peak_value = np.asarray(results["PeakValMat"], complex)
        spectra = np.asarray(results["Rx_fft"], complex).T if "Rx_fft" in results else None
        shapes = {peak_bin.shape, peak_value.shape, peak_bin.shape if spectra is None else spectra.shape[:-1]}
        if (
            peak_bin.ndim != 2
            or max(peak_bin.shape) > 64
            or len(shapes) > 1
            or not np.all(np.abs(peak_bin) < 1e6)
        ):
            raise ValueError("its tables differ in size, or RangeMat holds no bins")
        chirp, assumptions = _chirp(parameters, spectra, hint)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path} is not one of TI's calibrateResults files, with calibResult and params ({error})."
        ) from None
    if np.all(peak_value == peak_value[0, 0]):
        raise InputError(
            f"{path} is TI's placeholder: every channel holds the same made-up value. "
            "Use the file that TI's calibration script wrote for your board."
        )
    return TiResults(chirp, peak_bin, peak_value, spectra, assumptions)


def _chirp(
    parameters: dict[str, Any], spectra: ComplexArray | None, hint: Chirp | None
) -> tuple[Chirp, tuple[str, ...]]:
    slope = float(parameters["Slope_MHzperus"]) * 1e12
    rate_hz = float(parameters.get("Sampling_Rate_sps", hint.sample_rate_hz if hint else _SAMPLE_RATE_HZ))
    n_samples = int(parameters.get(SAMPLES_KEY, hint.n_samples if hint else 256))
    n_samples = n_samples if spectra is None else spectra.shape[-1] // OVERSAMPLING
    chirp, assumptions = guess_chirp(slope, rate_hz, n_samples, hint)
    if FIRST_FREQUENCY_KEY in parameters:
        chirp = replace(chirp, start_frequency_hz=float(parameters[FIRST_FREQUENCY_KEY]), adc_start_s=0)
        assumptions = ()
    if "Sampling_Rate_sps" not in parameters:
        assumptions += (f"The file does not record the sample rate: {rate_hz / 1e6:g} Msps assumed.",)
    return chirp, assumptions


def guess_chirp(
    slope_hz_per_s: float, rate_hz: float, n_samples: int, hint: Chirp | None
) -> tuple[Chirp, tuple[str, ...]]:
    """For files that give only slope and sample rate; with the assumption made, if one was."""
    if hint and np.allclose((hint.slope_hz_per_s, hint.sample_rate_hz), (slope_hz_per_s, rate_hz), rtol=1e-3):
        return replace(hint, slope_hz_per_s=slope_hz_per_s, sample_rate_hz=rate_hz, n_samples=n_samples), ()
    chirp = Chirp(
        start_frequency_hz=_START_FREQUENCY_HZ,
        slope_hz_per_s=slope_hz_per_s,
        sample_rate_hz=rate_hz,
        n_samples=n_samples,
    )
    room_s = (_TOP_OF_BAND_HZ - _START_FREQUENCY_HZ - chirp.bandwidth_hz) / slope_hz_per_s
    assumption = (
        "The file does not record the start frequency: 77 GHz assumed. Give --config if that is wrong."
    )
    return replace(chirp, adc_start_s=min(_ADC_START_S, max(room_s, 0))), (assumption,)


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
