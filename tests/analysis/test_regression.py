import numpy as np
import pytest
from scipy.special import expit
from statsmodels.genmod.families.links import Identity
from statsmodels.othermod.betareg import BetaModel

from pdgrid.analysis.forecasts import regression


@pytest.mark.parametrize("noise", [0.01, 0.3, 1.0])
def test_the_fit_and_its_information_are_those_of_statsmodels(noise):
    random = np.random.default_rng(1)
    design = np.column_stack([np.tile(np.eye(3), (12, 1)), np.repeat(random.normal(size=12), 3)])
    pds = expit(design @ [-7, -4, -2, 0.4] + noise * random.normal(size=36))
    model, parameters = regression._fit(pds, design, np.tile(pds.reshape(12, 3).mean(axis=0), 12))
    peer = BetaModel(pds, design, model.precision[:, None], link_precision=Identity())
    fit = peer.fit(parameters + 0.1 * noise, 200, method="newton", cov_type="eim")
    np.testing.assert_allclose(parameters, fit.params, rtol=1e-5)
    information = regression._information(model.scores(parameters)[1])
    expected = -peer.hessian(parameters, observed=False)
    np.testing.assert_allclose(information, expected, rtol=1e-6, atol=1e-9 * abs(expected).max())
