"""The calls whose results commit 69d4116 stored in v3/values.npz."""

import numpy as np

from labcal import Waveform
from labcal.processing import Processor


def values_of(calibration):
    chirp = calibration.chirp
    waveform = Waveform(
        chirp=chirp,
        tx_order=tuple(range(11, -1, -1)),
        n_loops=2,
        n_frames=1,
        idle_s=7e-6,
        ramp_end_s=57e-6,
        frame_period_s=0.1,
    )
    loop, tx, rx, sample = np.ogrid[:2, :12, :16, :256]
    every_range_and_direction = 50 * np.exp(1j * (0.3 * loop + 0.37 * tx**2 + 0.9 * rx + 0.004 * sample**2))
    raw = (every_range_and_direction + calibration.leakage.signal).astype(np.complex64)
    aimed, processor = calibration.at_azimuth(-25, 5), Processor(calibration, waveform, elevation_deg=3)
    return {
        "applied": calibration.apply(raw[0], chirp)[..., 5::64],
        "applied_high": calibration.apply(raw[0], chirp, 8)[..., 5::64],
        "focused": calibration.focus(raw, waveform)[1, ..., 5::64],
        "constant": calibration.without_constant_errors(raw[0], chirp)[..., 5::64],
        "far": calibration.steering_vectors([-50, 0, 17.3], elevation_deg=-4),
        "near": calibration.steering_vectors([-50, 17.3], [77.6e9, 79.9e9], 1.5),
        "at_azimuth": aimed.response(chirp.frequencies_hz[5::64]),
        "bin": calibration.bin_response(chirp).vectors(3.0, np.array([[0.6, 0, 0.8]])),
        "directivity": calibration.directivity.at(np.array([[0.6, 0, 0.8]]), chirp.frequencies_hz[5::64]),
        "cells": processor.cells(raw)[1, ..., 5::64],
        "cube": processor.cube(raw)[1, :, 5::64],
        "steering": processor.steering(60.3, 1.0, [-20, 35]),
    }
