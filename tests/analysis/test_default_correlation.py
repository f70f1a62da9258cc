import numpy as np
import pytest
from scipy import integrate, stats

import pdgrid


@pytest.mark.parametrize("rho", [0.001, 0.12, 0.6, 0.97])
@pytest.mark.parametrize("pds", [(1e-6, 1e-6), (0.01, 0.01), (0.0003, 0.2), (0.5, 0.9)])
def test_against_the_integral_over_the_factor_and_back(pds, rho):
    def covariance(factor):
        given = stats.norm.cdf((stats.norm.ppf(pds) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        return np.prod(given - pds) * np.exp(-0.5 * factor**2) / np.sqrt(2 * np.pi)

    truth = integrate.quad(covariance, -12, 12, points=stats.norm.ppf(pds), epsabs=0, epsrel=1e-9)
    wanted = truth[0] / np.sqrt(np.prod(np.multiply(pds, np.subtract(1, pds))))
    found = pdgrid.default_correlation(pds[0], rho, pds[1])
    assert found == pytest.approx(wanted, rel=1e-7)
    if rho < 0.9 or pds[0] == pds[1]:  # unequal PDs are then at their limit, to all digits
        assert pdgrid.asset_correlation(pds[0], found, pds[1]) == pytest.approx(rho, rel=1e-9)


def test_arrays_and_sheppards_formula():
    rho = np.array([0, 0.3, 0.9])
    np.testing.assert_allclose(pdgrid.default_correlation(0.5, rho), 2 / np.pi * np.arcsin(rho))
    assert pdgrid.asset_correlation([[0.01], [0.1]], [0, 0.02]).shape == (2, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, 0.1), "a PD must be a fraction"),
        ((np.nan, 0.1), "a PD must be a fraction"),
        ((0.01, -0.1), "from 0 to below 1"),
        ((0.0001, 0.5, 0.2), "only below 0.02"),
        (("one", 0.1), "expected numbers"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(pdgrid.InputError, match=message):
        pdgrid.asset_correlation(*arguments)
