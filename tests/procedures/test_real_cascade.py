"""Real reflector chirps. The listed figures come with the files."""

import json
from dataclasses import replace

import numpy as np
import pytest

import labcal
import procedures
from labcal import MethodOptions
from labcal.arrays import without_line
from labcal.diagnostics.echoes import find_target
from labcal.dsp.spectrum import range_profile
from labcal.dsp.tones import estimate_tones
from labcal.results.quality import Findings
from labcal.results.stated_error import stated_deg
from procedures import load_recording, replay
from tests.rooms import moved
from tests.support import real

JULY, SEPTEMBER = (
    "cascade-ti-board/calibrateResults_high.mat",
    "cascade-ti-board/phaseMismatchCalibration.mat",
)
USABLE = [
    (JULY, 4.50, 1.5, 10.6),
    (SEPTEMBER, 4.73, 1.0, 11.3),
    ("cascade-aiuan/20210424.mat", 5.14, 0.9, 6.4),
    ("cascade-aiuan/mode2_256x128.mat", 5.08, 2.2, 13.1),
    ("cascade-aiuan/mode1_256x128.mat", 5.07, 3.7, 28.9),
    ("cascade-chngzz/calibrateResults_high.mat", 6.08, 3.2, 8.2),
    ("cascade-svenningsson/calibration.mat", 5.02, 4.0, 6.1),
]


@pytest.mark.parametrize(("name", "range_m", "residual_deg", "bias_sd_mm"), USABLE)
def test_usable_files_calibrate(cli, name, range_m, residual_deg, bias_sd_mm):
    result = cli("calibrate", real(name), "--method", "tc", "--range", range_m, "--json")
    document = json.loads(result.out)
    assert (result.status, document["quality"]["verdict"]) == (0, "warn" if "mode" in name else "pass")
    assert document["quality"]["separable_residual_deg"] < residual_deg + 1
    assert np.std(document["channels"]["range_bias_mm"]) == pytest.approx(bias_sd_mm, abs=0.5)


def test_the_chirp_comes_back_out_of_tis_spectrum():
    assert 64 * load_recording(real(JULY)).sweep.samples[0, 0, 0, 0] == pytest.approx(3857 - 32029j, abs=0.1)


def test_clutter_that_fooled_ti_does_not():
    calibration = replay(
        real("cascade-svenningsson/calibration.mat"), method="tc", options=MethodOptions(range_m=5)
    )
    phase, _, bias = calibration.channels.split()
    fooled = [1, 6, 7, 9], [12, 12, 15, 15]
    assert (
        np.abs(bias.residual[fooled]).max() < 0.01 and np.degrees(np.abs(phase.residual[fooled])).max() < 12
    )


def test_the_failed_file_fails_and_the_placeholder_is_refused(cli):
    failed = cli("calibrate", real("cascade-failed-calibration/calibrateResults_high.mat"), "--range", 5.92)
    assert failed.status == 1 and failed.out.startswith("FAIL")
    placeholder = cli("calibrate", real("cascade-ti-board/calibrateResults_dummy.mat"))
    assert placeholder.status == 2 and "placeholder" in placeholder.err


def peak_sidelobe_db(samples):
    """The data's own definition: beam bin 76, overlaps averaged, no taper, no focusing."""
    values = np.fft.fft(samples * np.hanning(258)[1:-1])[3:, :, 76].ravel()
    across_m = labcal.cascade().virtual_m[3:, :, 0].ravel()
    element = np.rint((across_m - across_m.min()) / 0.97589e-3)
    beam = np.abs(np.fft.fft([values[element == n].mean() for n in range(86)], 4096))
    beam = np.roll(beam, -beam.argmax())
    rising = np.flatnonzero(np.diff(beam) > 0)[0], np.flatnonzero(np.diff(beam) < 0)[-1]
    return 20 * np.log10(beam[rising[0] : rising[1] + 1].max() / beam[0])


def test_septembers_calibration_mends_julys_chirp():
    july = load_recording(real(JULY)).sweep
    calibration = replay(real(SEPTEMBER), method="tc", options=MethodOptions(range_m=4.73))
    assert peak_sidelobe_db(july.samples[0]) == pytest.approx(-6.8, abs=0.3)
    assert peak_sidelobe_db(calibration.apply(july.samples[0], july.chirp)) < -11.5
    # Once the chips' jumps are out, it is a flat line's -13.3 dB. Lower would mean a taper in the gains.
    renewed = procedures.refresh(real(JULY), calibration)
    assert peak_sidelobe_db(renewed.apply(july.samples[0], july.chirp)) == pytest.approx(-13.3, abs=0.5)


def band_ripple_deg(samples, chirp):
    """Mix down, keep 4 bins each side, and take the TX + RX part of what is not a straight line."""
    range_m = find_target(range_profile(samples, chirp), 4.5, Findings())
    mixed = samples * np.exp(
        -1j
        * estimate_tones(samples, chirp, range_m, np.hanning(chirp.n_samples)).range_m[..., None]
        * chirp.beat_rad_per_m
    )
    gate = np.abs(np.fft.fftfreq(chirp.n_samples, 1 / chirp.n_samples)) <= 4
    smooth = np.fft.ifft(np.fft.fft(mixed) * gate)[..., chirp.n_samples // 8 : -chirp.n_samples // 8]
    phase = np.unwrap(np.angle(smooth)).reshape(192, -1).T
    phase = without_line(phase, np.arange(len(phase))).T.reshape(12, 16, -1)
    phase -= phase.mean(axis=(0, 1))
    return np.degrees(np.hypot(phase.mean(axis=0).std(), phase.mean(axis=1).std()))


def test_septembers_band_curves_straighten_julys_chirp():
    july, september = load_recording(real(JULY)).sweep, replay(real(SEPTEMBER), method="tc")
    before = band_ripple_deg(july.samples[0], july.chirp)
    after = band_ripple_deg(september.apply(july.samples[0], july.chirp), july.chirp)
    print(f"{before:.2f} to {after:.2f} degrees")
    assert before > 5 and after <= 3


def test_septembers_calibration_refreshed_in_july_fits_july_and_no_other_board():
    september, july = (replay(real(name), method="tc") for name in (SEPTEMBER, JULY))
    renewed = procedures.refresh(real(JULY), september)
    before, after = (labcal.compare(one, july).quality.figures["phase_deg"] for one in (september, renewed))
    print(f"{before:.2f} to {after:.2f} degrees", renewed.quality.reasons[0])
    assert renewed.quality.verdict == "pass" and before > 6 and after <= 2.1
    assert procedures.verify(real(JULY), september).quality.figures["looks_like_restart"]
    for name, *_ in USABLE[2:]:
        assert procedures.refresh(real(name), september).quality.verdict == "fail", name


def test_the_corridor_refreshes_and_states_no_more_than_it_must():
    old = replay(real("cascade-svenningsson/calibration.mat"))
    assert "echo at 5.02 m" in " ".join(old.quality.reasons)  # The file says which echo is its reflector.
    restart = moved(11)
    new = labcal.refresh(
        replace(old, leakage=None), np.load(real("cascade-corridor/room.npy")) * restart, old.chirp
    )
    turns = (np.exp(1j * (new.channels.phase_rad - old.channels.phase_rad)) / restart[..., 0])[3:]
    miss_deg = np.degrees(np.angle(turns / turns.mean())).ravel()
    true_deg = without_line(miss_deg, old.array.virtual_m[3:, :, 0].ravel()).std()
    assert new.quality.verdict == "pass" and true_deg < new.quality.figures["refresh_error_deg"] < 1.8


@pytest.mark.parametrize(("name", "is_rough"), [("mode2_256x128", True), ("20210424", False)])
def test_rough_gains_and_a_weak_antenna_are_named_and_raise_the_stated_error(name, is_rough):
    calibration = replay(real(f"cascade-aiuan/{name}.mat"))
    assert "RX2: 1" in " ".join(calibration.quality.reasons)
    assert calibration.quality.verdict == ("warn" if is_rough else "pass")
    assert (stated_deg(calibration, -7.7) > 32 / 1.6) == is_rough  # An object there is 32 degrees off.
