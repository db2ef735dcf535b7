import numpy as np

from labcal.model.detail import PatternDetail


def planted(sines, up_sines, frequencies_hz):
    offset = (frequencies_hz - 79e9) / 2e9
    return (1 + 2j * sines) * (0.5 - up_sines) * (1 + offset - 0.3j * offset**3)


def detail():
    axes = np.linspace(-1, 1, 9), np.linspace(-0.3, 0.3, 5), np.linspace(77e9, 81e9, 4)
    table = planted(*np.meshgrid(*axes, indexing="ij"))
    return PatternDetail(*axes, tx=np.stack([table, 2 * table]), rx=np.stack([0 * table, 10 * table]))


def test_a_response_that_is_cubic_in_frequency_comes_back_between_the_nodes():
    sines, frequencies_hz = np.array([-0.83, 0.1, 1.0]), np.array([77.2e9, 80.5e9])
    expected = np.multiply.outer([[1, 11], [2, 12]], planted(sines[:, None], 0.11, frequencies_hz))
    np.testing.assert_allclose(detail().logs_at(sines, 0.11, frequencies_hz), expected)


def test_beyond_the_axes_the_end_values_hold():
    np.testing.assert_allclose(detail().logs_at(0.2, -0.9, 60e9)[0, 0], planted(0.2, -0.3, 77e9))
