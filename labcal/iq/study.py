"""The Monte Carlo experiment of the I/Q paper's section IV."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from labcal.arrays import phasor, rms
from labcal.iq.bound import cramer_rao_bound
from labcal.iq.estimators import estimate_blind, estimate_ml
from labcal.iq.model import Imbalance

GAIN, PHASE_DEG, N_SAMPLES = 1.5, 10.0, 2048
FREQUENCIES = (0.005, 0.007, 0.01, 0.05, 0.1)
SNRS_DB = (0, 5, 10, 15, 20, 25, 30)


@dataclass(frozen=True, slots=True)
class StudyPoint:
    estimator: str
    frequency: float
    snr_db: float
    mean_gain: float
    mean_phase_deg: float
    rmse_gain: float
    rmse_phase_deg: float
    bound_gain: float
    bound_phase_deg: float


def run_study(n_trials: int = 1000, seed: int = 0) -> Iterator[StudyPoint]:
    """Each trial has fresh noise and a random phase theta. Maximum likelihood knows the frequency."""
    rng, phase_rad = np.random.default_rng(seed), np.radians(PHASE_DEG)
    truth = Imbalance(np.array(GAIN), np.array(phase_rad))
    for frequency in FREQUENCIES:
        tone = phasor(2 * np.pi * (frequency * np.arange(N_SAMPLES) + rng.random((n_trials, 1))))
        for snr_db in SNRS_DB:
            snr = 10 ** (snr_db / 10)
            noise = rng.standard_normal((1, n_trials, N_SAMPLES, 2), np.float32).view(np.complex64)[..., 0]
            samples = truth.embed(np.float32(np.sqrt(2 * snr)) * tone + noise)
            bound_gain, bound_rad = cramer_rao_bound(GAIN, phase_rad, snr, frequency, N_SAMPLES)
            for name, found in (("blind", estimate_blind(samples)), ("ml", estimate_ml(samples, frequency))):
                found_deg = np.degrees(found.phase_rad)
                means = float(found.gain.mean()), float(found_deg.mean())
                errors = rms(found.gain - GAIN), rms(found_deg - PHASE_DEG)
                yield StudyPoint(
                    name, frequency, snr_db, *means, *errors, bound_gain, float(np.degrees(bound_rad))
                )
