"""The panel's likelihood by polynomials, against SciPy's."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

from pdgrid.models.cycle import likelihood
from pdgrid.numerics.factor import Panel


@pytest.mark.parametrize("obligors", [20, 1e4, 1e9])
@pytest.mark.parametrize("spread", [0, 0.02, 0.2, 1, 12])
def test_it_is_within_its_tolerance_however_far_the_scenarios_range(obligors, spread):
    random, centres = np.random.default_rng(1), np.array([-6, -3.5, -2, 0, 1.5])
    pools = np.full((4, 5), float(obligors))
    panel = Panel.of(np.arange(4), pools, np.round(pools * ndtr(centres)))
    shift = random.normal(size=300)
    levels = centres[:, None] + spread * random.normal(size=(5, 300)) - shift
    offsets = 0.5 * spread * random.normal(size=(4, 300)) + shift
    total, weight = np.ones(300), random.random(300)
    slab = likelihood.SlabLikelihood.of(panel, levels, offsets)
    slab.add_to(total)

    x = levels + offsets[:, None]
    terms = panel.defaults[..., None] * log_ndtr(x) + panel.survivors[..., None] * log_ndtr(-x)
    error = 20 * likelihood.TOLERANCE
    np.testing.assert_allclose(total, 1 + terms.sum(axis=(0, 1)), rtol=1e-12, atol=error)
    np.testing.assert_allclose(slab.pd_sums(weight), (ndtr(x) @ weight).T.ravel(), rtol=error)
    part = (ndtr(x[..., 100:250]) @ weight[100:250]).T.ravel()
    np.testing.assert_allclose(slab.pd_sums(weight[100:250], 100), part, rtol=error)
    alone = likelihood.log_likelihoods(panel, offsets[:, 0], levels[:, :1])
    np.testing.assert_allclose(alone[:, 0], terms[..., 0].sum(axis=0), rtol=1e-11, atol=1e-9)
