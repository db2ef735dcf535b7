"""A board whose antennas are known in closed form, its calibration, and echoes worked out from geometry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal import AntennaArray, Calibration, ChannelErrors, Quality, cascade
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.detail import PatternDetail
from tests.support import CHIRP

C = 299_792_458.0
REFERENCE_HZ = CHIRP.reference_frequency_hz
SINES, UP_SINES = np.linspace(-1, 1, 81), np.linspace(-0.28, 0.28, 15)
BAND_HZ = np.linspace(*CHIRP.frequencies_hz[[0, -1]], 33)
NODES_HZ = np.linspace(BAND_HZ[0], BAND_HZ[-1], 4)


@dataclass(eq=False)
class PlantedBoard:
    """Each antenna has three scatterers beside it, whose delayed waves add to its own."""

    array: AntennaArray
    seed: int = 0
    strength: float = 0.1

    def __post_init__(self):
        rng, n_antennas = np.random.default_rng(self.seed), sum(self.array.shape)
        self.places_m = rng.uniform(-1, 1, (n_antennas, 3, 2)) * (0.008, 0.006)
        self.delays_m = rng.uniform(0.01, 0.04, (n_antennas, 3, 1))
        self.near_rad_m = rng.normal(0, 2 * self.strength, n_antennas)
        phase_rad, gain_db, bias_m = rng.normal(0, (2, 1, 0.004), (n_antennas, 3)).T
        self.errors = ChannelErrors(*map(self._per_channel, (phase_rad, gain_db, bias_m + 0.03)))

    def _per_channel(self, values):
        return values[: self.array.shape[0], None] + values[self.array.shape[0] :]

    def logs(self, sine, up_sine, frequencies_hz):
        """(antenna, frequency), at 8 m."""
        paths_m = self.delays_m - (self.places_m @ (sine, up_sine))[..., None]
        return self.strength * np.exp(2j * np.pi * paths_m * frequencies_hz / C).sum(axis=1)

    @cached_property
    def calibration(self):
        def curves(axis, logs):
            return AntennaCurves(axis, *np.split(logs, [self.array.shape[0]]))

        band = self.logs(0, 0, BAND_HZ)
        table = np.array([[self.logs(sine, up, NODES_HZ) for up in UP_SINES] for sine in SINES])
        table = np.moveaxis(table - self.logs(0, 0, NODES_HZ), 2, 0)
        level = table[:, :, len(UP_SINES) // 2] @ (1, 3, 3, 1) / 8
        return Calibration(
            method="wide",
            reference_frequency_hz=REFERENCE_HZ,
            channels=self.errors,
            quality=Quality("pass"),
            range_bias_is_absolute=True,
            array=self.array,
            chirp=CHIRP,
            azimuth_range_deg=(-60.0, 60.0),
            patterns=curves(SINES, level),
            band=curves(BAND_HZ, band),
            detail=PatternDetail(
                SINES, UP_SINES, NODES_HZ, *np.split(table - level[..., None, None], [self.array.shape[0]])
            ),
            near_patterns=curves(SINES, 1j * np.outer(self.near_rad_m, SINES)),
            elevation_is_absolute=True,
        )

    def flawless(self, range_m, azimuth_deg, elevation_deg=0.0, chirp=CHIRP):
        """(tx, rx, sample): what a board with no errors reads of a point."""
        sine, up_sine = np.sin(np.radians((azimuth_deg, elevation_deg)))
        point_m = range_m * np.array([sine, up_sine, np.sqrt(1 - sine**2 - up_sine**2)])
        legs_m = np.linalg.norm(np.r_[self.array.tx_m, self.array.rx_m] - point_m, axis=1)
        return np.exp(2j * np.pi * self._per_channel(legs_m)[..., None] * chirp.frequencies_hz / C)

    def echo(self, range_m, azimuth_deg, elevation_deg=0.0, chirp=CHIRP):
        sine, up_sine = np.sin(np.radians((azimuth_deg, elevation_deg)))
        frequencies_hz, errors = chirp.frequencies_hz, self.errors
        logs = self.logs(sine, up_sine, frequencies_hz)
        logs += 1j * self.near_rad_m[:, None] * sine * (1 / range_m - 1 / 8)
        bias_rad = 4 * np.pi * errors.range_bias_m[..., None] * (frequencies_hz - REFERENCE_HZ) / C
        constant = 10 ** (errors.gain_db / 20) * np.exp(1j * errors.phase_rad)
        response = constant[..., None] * np.exp(1j * bias_rad + self._per_channel(logs))
        return response * self.flawless(range_m, azimuth_deg, elevation_deg, chirp)

    def frame(self, waveform, *targets, noise=0.0, seed=0):
        """(loop, tx, rx, sample). A target is (range, azimuth, elevation, velocity), at mid-frame."""
        chirp, order, n_loops = waveform.chirp, list(waveform.tx_order), waveform.n_loops
        slots = np.arange(n_loops * len(order)).reshape(n_loops, -1, 1, 1)
        times_s = (slots - slots.mean()) * waveform.chirp_period_s
        frame = np.zeros((n_loops, *self.array.shape, chirp.n_samples), np.complex64)
        for *place, velocity in targets:
            motion = np.exp(4j * np.pi * velocity * times_s * chirp.frequencies_hz / C)
            frame[:, order] += self.echo(*place, chirp=chirp)[order] * motion
        if noise:
            parts = np.random.default_rng(seed).standard_normal((*frame[:, order].shape, 2), np.float32)
            frame[:, order] += noise / np.sqrt(2) * parts.view(np.complex64)[..., 0]
        return frame


def phase_error_deg(got, wanted, channels=...):
    """The rms over channels of (tx, rx, sample) data, at the echo's peak and less the common phase."""
    ratio = (got * wanted.conj() @ np.hanning(got.shape[-1]))[channels]
    return np.degrees(np.angle(ratio / ratio.mean()).std())


def fft_beam(frame, range_m):
    """Three plain FFTs of a cascade frame: the beam of the strongest cell near this range."""
    first = round(range_m / CHIRP.range_resolution_m) - 1
    cells = np.fft.fft(frame[:, 3:] * np.hanning(frame.shape[-1]))[..., first : first + 3]
    cells = np.fft.fft(cells.T * np.hanning(len(frame) + 2)[1:-1]).T.reshape(len(frame), 144, 3)
    row, column = divmod(np.sum(np.abs(cells) ** 2, axis=1).argmax(), 3)
    place = np.unique(cascade().line_m.round(5), return_inverse=True)[1]
    line = np.array([cells[row, place == element, column].mean() for element in range(86)])
    return np.abs(np.fft.fftshift(np.fft.fft(line * np.kaiser(86, 9), 1024)))


def sidelobe_db(beam):
    """The highest level outside the main lobe of a Kaiser taper of 9 on 86 elements, in a full scan."""
    apart = np.abs(np.arange(len(beam)) - beam.argmax())
    return 20 * np.log10(beam[apart > 0.045 * len(beam)].max() / beam.max())
