"""Stops on the array's own grid, interpolated from a scan."""

from dataclasses import replace

import numpy as np

from labcal.errors import InputError
from labcal.model.sweep import Sweep

# Against the echoes' power: what noise and shake are allowed, so that close frames average.
_RIDGE = 1e-3
_COARSEST_PITCHES = 1.02


def on_grid(scan: Sweep) -> Sweep:
    """Along the rail, echoes vary no faster than a cycle in half a wavelength, which fixes the kernel."""
    pitch_m, frames_m = scan.pitch_m, scan.positions_m
    step_m = float(np.median(np.abs(np.diff(frames_m))))
    if step_m > _COARSEST_PITCHES * pitch_m:
        raise InputError(
            f"This method needs stops {pitch_m * 1e3:.2f} mm apart, and frames {step_m * 1e3:.2f} mm apart "
            "are too coarse to interpolate. Move more slowly, or in smaller steps."
        )
    n_stops = int(np.ptp(frames_m) / pitch_m + 1e-6) + 1
    stops_m = (frames_m.min() + frames_m.max()) / 2 + (np.arange(n_stops) - (n_stops - 1) / 2) * pitch_m
    nyquist_m = max(scan.chirp.wavelength_m / 4, step_m)
    inverse = np.linalg.inv(
        np.sinc(np.subtract.outer(frames_m, frames_m) / nyquist_m) + _RIDGE * np.eye(len(frames_m))
    )
    samples = np.empty((n_stops, *scan.samples.shape[1:]), np.complex64)
    for tx, lead_m in enumerate(np.zeros(scan.array.shape[0]) if scan.tx_lead_m is None else scan.tx_lead_m):
        weights = np.sinc(np.subtract.outer(stops_m - lead_m, frames_m) / nyquist_m) @ inverse
        samples[:, tx] = np.tensordot(weights.astype(np.complex64), scan.samples[:, tx], 1)
    return replace(scan, positions_m=stops_m, samples=samples, names=(), times_s=None, tx_lead_m=None)
