from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labcal
from labcal import iq
from labcal.dsp.leakage import estimate_leakage, range_gate
from labcal.iq.measure import CannotTell, measure_iq
from labcal.iq.study import run_study
from sim_devices import Board, Scene
from tests.support import CHIRP, SHORT_M, WAVEFORM, make_world, score, simulate


def numerical_fisher(parameters, frequency, n_samples):
    """The Gaussian formula (4), with derivatives by central differences."""

    def mean_and_covariance(g, phi, variance, amplitude, theta):
        angle = 2 * np.pi * frequency * np.arange(n_samples) + theta
        mixed = g * np.sin(phi)
        return amplitude * np.c_[np.cos(angle), g * np.sin(angle + phi)], variance * np.array(
            [[1, mixed], [mixed, g**2]]
        )

    steps = [
        (mean_and_covariance(*parameters + h), mean_and_covariance(*parameters - h)) for h in 1e-6 * np.eye(5)
    ]
    d_mean, d_covariance = (np.array([(up[k] - down[k]) / 2e-6 for up, down in steps]) for k in (0, 1))
    inverse = np.linalg.inv(mean_and_covariance(*parameters)[1])
    of_noise = np.einsum("ab,ibc,cd,jda->ij", inverse, d_covariance, inverse, d_covariance)
    return n_samples * of_noise / 2 + np.einsum("ina,ab,jnb->ij", d_mean, inverse, d_mean)


@given(
    st.tuples(
        st.floats(0.5, 2), st.floats(-0.7, 0.7), st.floats(0.2, 5), st.floats(0.5, 20), st.floats(-3, 3)
    ),
    st.floats(0, 0.5),
    st.integers(8, 300),
)
def test_the_closed_forms_agree_with_a_numerical_fisher_matrix(parameters, frequency, n_samples):
    numerical = numerical_fisher(np.array(parameters), frequency, n_samples)
    np.testing.assert_allclose(
        iq.fisher_matrix(*parameters, frequency, n_samples), numerical, atol=1e-6 * numerical.max()
    )
    gain, phase_rad, variance, amplitude, _ = parameters
    bounds = iq.cramer_rao_bound(gain, phase_rad, amplitude**2 / 2 / variance, frequency, n_samples)
    np.testing.assert_allclose(bounds, np.sqrt(np.diag(np.linalg.inv(numerical))[:2]), rtol=1e-4)


@pytest.mark.parametrize(
    ("snr_db", "of_gain", "of_phase_deg"),
    [(0, 0.026652, 1.01804), (15, 0.007961, 0.30409), (30, 0.001458, 0.0557)],
)
def test_the_bounds_match_the_reference_table(snr_db, of_gain, of_phase_deg):
    bounds = iq.cramer_rao_bound(1.5, np.radians(10), 10 ** (snr_db / 10), 0.1, 2048)
    assert bounds == pytest.approx((of_gain, np.radians(of_phase_deg)), rel=5e-4)


def test_the_study_shows_what_the_paper_reports():
    points = list(run_study())
    assert len(points) == 70
    for point in points:
        if point.estimator == "ml":
            assert (
                point.rmse_gain < 1.1 * point.bound_gain
                and point.rmse_phase_deg < 1.1 * point.bound_phase_deg
            )
        if point.snr_db >= 15 and point.frequency >= 0.01:
            assert (
                point.rmse_gain < 1.5 * point.bound_gain
                and point.rmse_phase_deg < point.bound_phase_deg + 0.5
            )
            assert (point.mean_gain, point.mean_phase_deg) == pytest.approx((1.5, 10), abs=0.04)
    few_cycles = next(p for p in points if (p.estimator, p.frequency, p.snr_db) == ("blind", 0.005, 30))
    assert few_cycles.rmse_gain > 5 * few_cycles.bound_gain


def papers_signal(rng, n_chirps, n_receivers, frequency, snr, g=1.2, phi=0.1, n_samples=256):
    shape = n_chirps, n_receivers, n_samples
    angle = 2 * np.pi * (frequency * np.arange(n_samples) + rng.random((*shape[:2], 1)))
    noise = rng.multivariate_normal([0, 0], [[1, g * np.sin(phi)], [g * np.sin(phi), g**2]], shape)
    return np.sqrt(2 * snr) * (np.cos(angle) + 1j * g * np.sin(angle + phi)) + noise @ (1, 1j)


def test_the_planned_number_of_chirps_gives_the_rejection_with_an_estimated_frequency():
    n_chirps = iq.chirps_needed(50, snr=30, frequency=0.03, n_samples=256)
    found = iq.estimate_ml(papers_signal(np.random.default_rng(0), n_chirps, 200, 0.03, 30))
    image = np.mean((found.gain / 1.2 - 1) ** 2 + (found.phase_rad - 0.1) ** 2) / 4
    assert -10 * np.log10(image) == pytest.approx(50, abs=0.8)


@pytest.mark.parametrize("single_tone", [False, True])
def test_error_bars_cover_the_truth_and_respect_the_bound(single_tone):
    board = Board.random(iq_gain_db=np.linspace(-1, 1, 16), iq_phase_deg=5)
    found = measure_iq(
        simulate(make_world(Scene.point((0, 0, 3)), board=board), SHORT_M).samples,
        CHIRP,
        single_tone=single_tone,
    )
    errors = np.r_[
        np.log(found.imbalance.gain / board.iq_gain), found.imbalance.phase_rad - board.iq_phase_rad
    ]
    assert (
        0.6 < np.std(errors / np.tile(found.sigma, 2)) < 1.5
        and 0.9 < np.median(found.sigma / found.bound) < 1.6
    )


@pytest.mark.parametrize(
    ("frequency", "spoil", "reason"),
    [
        (0.004, lambda data: data, "clear of DC"),
        (0.497, lambda data: data, "half the sample rate"),
        (0.1, lambda data: data.real + 0j, "real-only"),
        (
            0.1,
            lambda data: np.fft.ifft(np.fft.fft(data) * np.r_[np.ones(128), np.full(128, 0.01)]),
            "filter out",
        ),
    ],
)
def test_where_the_data_cannot_tell_it_says_so(frequency, spoil, reason):
    with pytest.raises(CannotTell, match=reason):
        measure_iq(spoil(papers_signal(np.random.default_rng(0), 12, 4, frequency, 100))[None], CHIRP)


@pytest.mark.parametrize("scene", ["attic", "garden"])
def test_an_imbalanced_board_calibrates_as_well_as_a_balanced_one_which_is_left_alone(scene, tmp_path):
    boards = Board.random(1, flaws=()), Board.random(1, iq_gain_db=1, iq_phase_deg=5, flaws=())
    # As many samples as the default bench averages: 16 chirps of 512 at 10 dB, here in one of 256.
    worlds = [make_world(scene, board=board, snr_db=25) for board in boards]
    balanced, imbalanced = (labcal.calibrate(simulate(world, SHORT_M)) for world in worlds)
    assert balanced.iq is None and imbalanced.quality.verdict == "pass"
    assert score(worlds[1], imbalanced)["phase_deg"] < 1.1 * score(worlds[0], balanced)["phase_deg"]

    imbalanced.save(tmp_path / "cal.json")
    unseen = simulate(make_world(Scene.point((0, 0, 2.9)), board=boards[1], snr_db=90)).samples[0]
    spectrum = np.abs(
        np.fft.fft(labcal.Calibration.load(tmp_path / "cal.json").apply(unseen, CHIRP) * np.blackman(256))
    )
    rejection_db = 20 * np.log10(spectrum[3:, :, 44:56].max(axis=-1) / spectrum[3:, :, -56:-44].max(axis=-1))
    assert rejection_db.mean(axis=0).min() > 60


def level_db(samples, range_m):
    return 10 * np.log10(
        np.mean(np.abs(samples @ (np.hanning(256) * np.exp(-1j * CHIRP.beat_rad_per_m * range_m))) ** 2)
    )


@pytest.mark.parametrize("source", ["empty scene", "sweep"])
def test_leakage_falls_by_30_db_and_a_near_target_is_untouched(source):
    near = Scene.point((0, 0, 0.5))
    recording = (
        simulate(make_world("empty", snr_db=15))
        if source == "empty scene"
        else simulate(make_world(near), SHORT_M)
    )
    leakage = estimate_leakage(recording.samples, CHIRP)
    later = make_world(near, snr_db=60, drift_rad_per_capture=0.3)
    raw = simulate(later, [0, 0]).samples[1]
    target_alone = simulate(replace(later, board=Board.random(1, leakage=0, flaws=())), [0, 0]).samples[1]
    cleaned = leakage.subtract(raw)
    assert np.linalg.norm(cleaned - target_alone) < 10 ** (-30 / 20) * np.linalg.norm(raw - target_alone)
    assert level_db(cleaned, 0.56) == pytest.approx(level_db(target_alone, 0.56), abs=0.1)


def test_stored_leakage_is_subtracted_for_its_own_chirp_only(tmp_path):
    labcal.calibrate(simulate(make_world("attic"), SHORT_M)).save(tmp_path / "cal.json")
    calibration = labcal.Calibration.load(tmp_path / "cal.json")
    for chirp, fall_db in ((CHIRP, 30), (replace(CHIRP, start_frequency_hz=77.2e9), 0)):
        raw = simulate(make_world("reflector", snr_db=60), waveform=replace(WAVEFORM, chirp=chirp)).samples[0]
        with_it, without = (
            one.apply(raw, chirp) for one in (calibration, replace(calibration, leakage=None))
        )
        assert (
            level_db(without, 0.04) - level_db(with_it, 0.04) > 30
            if fall_db
            else np.array_equal(with_it, without)
        )


def test_the_range_gate_needs_no_measurement():
    raw = simulate(make_world(Scene.point((0, 0, 1.0)), snr_db=60)).samples[0]
    gated = range_gate(raw, CHIRP)
    assert level_db(raw, 0.1) - level_db(gated, 0.1) > 30
    assert level_db(gated, 1.06) == pytest.approx(level_db(raw, 1.06), abs=0.1)
