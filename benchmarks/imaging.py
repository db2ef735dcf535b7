"""Imaging speed, in CPU time on one thread: python -m benchmarks.imaging [apertures|rasters] [OLDER_CHECKOUT]

`apertures` races this back-projection against that of an older checkout, such as one of 69d4116.
`rasters` races `image`, reading included, against a plain NumPy image by 2-D FFTs.
"""

import os

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

import labcal
import procedures
from benchmarks.plain_backprojection import C, backproject_plainly
from benchmarks.scenes import WAVEFORM
from labcal.processing import backproject

# Stops, the image's size and distance in metres, whether it is a front view, and the aim.
APERTURES = {
    "a room's plan view, 86 stops": (86, 4.0, 4.0, False, 5),
    "a patch, 300 stops": (300, 0.4, 0.8, True, 2),
    "a patch, 86 stops": (86, 0.4, 0.8, True, 1),
}
POINTS = [3, 128, 250, 60, 200], [2, 130, 40, 255, 200]
CHIRP_YAML = (
    "start_ghz: 77\nslope_mhz_per_us: 64\nsample_rate_ksps: {}\nsamples: {}\nloops: 1\ntx_order: [1]\n"
)
RANGE_M, SIDE_M, BIAS_M = 0.28, 0.2, 0.065


def best_s(call, repeat=3):
    call()
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))


def aperture(name):
    """A cascade's sweep in steps of 1 mm past some points, with its pixels and its roll."""
    n_stops, size_m, range_m, is_front, _ = APERTURES[name]
    x_m, other_m = np.meshgrid(*[np.linspace(-size_m / 2, size_m / 2, 256)] * 2)
    pixels_m = np.stack([x_m, other_m * is_front, range_m + other_m * (not is_front)], axis=-1)
    chirp, array, roll_rad = WAVEFORM.chirp, labcal.cascade(), np.pi / 2 * is_front
    offsets_m = (np.arange(n_stops) - (n_stops - 1) / 2) * 1e-3
    tx_m, rx_m = (
        labcal.model.forward.on_rail(side_m, offsets_m, roll_rad) for side_m in (array.tx_m, array.rx_m)
    )
    samples = np.zeros((n_stops, *array.shape, chirp.n_samples), np.complex64)
    for point_m in pixels_m[POINTS]:
        for stop, paths_m in zip(
            samples, labcal.model.forward.two_way_paths_m(tx_m, rx_m, point_m)[..., None], strict=True
        ):
            stop += labcal.arrays.phasor(chirp.echo_phase_rad(paths_m) + paths_m / 2 * chirp.beat_rad_per_m)
    return labcal.Sweep(chirp=chirp, array=array, positions_m=offsets_m, samples=samples), pixels_m, roll_rad


def aperture_s(name):
    sweep, pixels_m, roll_rad = aperture(name)
    return best_s(lambda: backproject(sweep, pixels_m, roll_rad=roll_rad), 2)


def apertures(older=None):
    for name, (*_, aim) in APERTURES.items():
        sweep, pixels_m, roll_rad = aperture(name)
        # The plain image is slow, so it is made at the points, beside them, and at some other pixels.
        near = np.clip(np.array(POINTS)[..., None] + np.mgrid[-4:5, -4:5].reshape(2, 1, -1), 0, 255)
        some = tuple(np.c_[near.reshape(2, -1), np.random.default_rng(0).integers(0, 256, (2, 600))])
        plain = backproject_plainly(sweep, pixels_m[some], roll_rad)
        error = (
            np.abs(backproject(sweep, pixels_m, roll_rad=roll_rad)[some] - plain).max() / np.abs(plain).max()
        )
        line = (
            f"{name}: {(own_s := aperture_s(name)):.3f} s, {20 * np.log10(error):.0f} dB from the plain image"
        )
        if older:
            script = f"import runpy; print(runpy.run_path({__file__!r})['aperture_s']({name!r}))"
            older_s = float(subprocess.check_output([sys.executable, "-c", script], cwd=older))
            line += f", {older_s / own_s:.1f} times as fast as the older (aim: {aim})"
        print(line, flush=True)


def write_raster(folder, form, n_rows, n_stops, n_samples):
    """One channel past one point. Returns how to read it for labcal, and for NumPy."""
    frequencies_hz = 77e9 + 4e9 * np.arange(n_samples) / n_samples
    x_m, rng = np.linspace(-0.5, 0.5, n_stops) * SIDE_M, np.random.default_rng(0)
    words = rng.integers(-20, 20, (n_rows, n_stops, n_samples, 2), np.int16)
    for row, y_m in zip(words, np.linspace(-0.5, 0.5, n_rows) * SIDE_M, strict=True):
        paths_m = 2 * (np.sqrt(x_m**2 + y_m**2 + RANGE_M**2) + BIAS_M)
        echoes = 999 * labcal.arrays.phasor(2 * np.pi / C * np.outer(paths_m, frequencies_hz))
        row += echoes.view(np.float32).reshape(row.shape).astype(np.int16)
    (folder / "radar.yaml").write_text(CHIRP_YAML.format(16 * n_samples, n_samples) + "lanes: 2\nrx: [1]\n")
    steps = {"step_m": SIDE_M / (n_stops - 1), "row_step_m": SIDE_M / (n_rows - 1)}
    if form in ("cube.npy", "cube.mat"):
        cube, path = words.astype(np.float32).view(np.complex64)[..., 0], folder / form
        np.save(path, cube) if form == "cube.npy" else savemat(path, {"cube": cube.transpose(2, 0, 1)})
        pair = labcal.AntennaArray("pair", np.zeros((1, 3)), np.zeros((1, 3)))
        axes = "row,stop,sample" if form == "cube.npy" else "sample,row,stop"
        reading = procedures.ReadOptions(board=pair, axes=axes, **steps)
        return (
            reading,
            lambda: np.load(path) if form == "cube.npy" else loadmat(path)["cube"].transpose(1, 2, 0),
        )
    parts = words.reshape(n_rows if form == "rows" else 1, -1, 2, 2).swapaxes(2, 3)
    paths = [folder / f"row_{number}.bin" for number in range(len(parts))]
    for path, part in zip(paths, parts, strict=True):
        path.write_bytes(part.tobytes())

    def read():
        pairs = np.concatenate([np.fromfile(path, np.int16) for path in paths]).reshape(-1, 2, 2)
        return (pairs[:, 0] + 1j * pairs[:, 1]).reshape(n_rows, n_stops, n_samples)

    return procedures.ReadOptions(board="xwr1843", n_rows=None if form == "rows" else n_rows, **steps), read


def plain_image(cube):
    """One range bin, and a matched filter by 2-D FFTs, padded so that nothing wraps round."""
    plane = np.fft.fft(cube)[..., round((RANGE_M + BIAS_M) * 2 * 4e9 / C)]
    y_m, x_m = (np.arange(-count, count) * SIDE_M / (count - 1) for count in plane.shape)
    matched = np.exp(-4j * np.pi * 79e9 / C * np.sqrt(x_m**2 + y_m[:, None] ** 2 + RANGE_M**2))
    return np.fft.ifft2(np.fft.fft2(plane, matched.shape) * np.fft.fft2(matched))


def raster_costs(form, n_rows, n_stops, n_samples, with_plain=True):
    with tempfile.TemporaryDirectory() as folder:
        reading, read = write_raster(Path(folder), form, n_rows, n_stops, n_samples)

        def image():
            return procedures.image(folder, None, range_m=RANGE_M, size_m=SIDE_M, reading=reading)

        own_s = best_s(image)
        tracemalloc.start()
        assert np.abs(image().values).max() > 900
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return own_s, peak_bytes, best_s(lambda: plain_image(read())) if with_plain else None


def rasters():
    for form in ("one file", "rows", "cube.npy", "cube.mat"):
        for n_samples in (512, 64):
            own_s, peak_bytes, plain_s = raster_costs(form, 100, 400, n_samples)
            print(
                f"{form}, 40,000 x {n_samples}: {own_s:.2f} s, {own_s / plain_s:.1f} times NumPy's (aim: 3), "
                f"{peak_bytes / 1e9:.2f} GB (aim: 1.5)",
                flush=True,
            )
        more_s, more_bytes, _ = raster_costs(form, 400, 1000, n_samples, with_plain=False)
        print(
            f"  400,000 over that: time {more_s / own_s:.1f}, memory {more_bytes / peak_bytes:.1f} (aim: 10)"
        )


if __name__ == "__main__":
    part, *others = sys.argv[1:] or ["all"]
    if part != "rasters":
        apertures(*others)
    if part != "apertures":
        rasters()
