"""Back-projection as one would first write it: double precision, one channel at a time."""

import numpy as np

C = 299_792_458.0


def backproject_plainly(sweep, pixels_m, roll_rad=0.0, oversampling=16):
    chirp, n_bins = sweep.chirp, oversampling * sweep.chirp.n_samples
    window = np.hanning(chirp.n_samples + 2)[1:-1]
    paths_m = np.arange(n_bins) / n_bins * C * chirp.sample_rate_hz / chirp.slope_hz_per_s
    to_mid_chirp = np.exp(1j * np.pi * np.arange(n_bins) * (chirp.n_samples - 1) / n_bins) / window.sum()
    turn = np.array(
        [[np.cos(roll_rad), -np.sin(roll_rad), 0], [np.sin(roll_rad), np.cos(roll_rad), 0], [0, 0, 1]]
    )
    image = np.zeros(pixels_m.shape[:-1], complex)
    for offset_m, samples in zip(sweep.offsets_m, sweep.samples, strict=True):
        profiles = np.fft.fft(samples * window, n_bins) * to_mid_chirp
        for tx, rx in np.ndindex(sweep.array.shape):
            ends_m = [
                turn @ end_m + (offset_m, 0, 0) for end_m in (sweep.array.tx_m[tx], sweep.array.rx_m[rx])
            ]
            path_m = sum(np.linalg.norm(pixels_m - end_m, axis=-1) for end_m in ends_m)
            delay_s = path_m / C
            phase_rad = (
                2 * np.pi * delay_s * (chirp.reference_frequency_hz - chirp.slope_hz_per_s * delay_s / 2)
            )
            image += np.interp(path_m, paths_m, profiles[tx, rx]) * np.exp(-1j * phase_rad)
    return image / sweep.samples[..., 0].size
