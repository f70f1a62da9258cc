"""The vectorised kernels against the C library and SciPy."""

import numba
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp
from scipy.stats import norm, qmc

from pdgrid.models.smooth.logits import logits_of, probits_with_jacobian
from pdgrid.numerics import tails
from pdgrid.numerics.beta_density import add_log_betas, pds_of
from pdgrid.numerics.compiled import elementary
from pdgrid.numerics.monotone import monotone_cubic
from pdgrid.numerics.sampling import sobol
from pdgrid.numerics.sampling.turn import Turn

RANDOM = np.random.default_rng(1)


def compiled(function, values):
    """Python cannot call an inner kernel itself."""
    return list(map(numba.njit(lambda x: function(x), error_model="numpy"), map(float, values)))


@pytest.mark.parametrize(
    ("ours", "truth", "x"),
    [
        (elementary.exp, np.exp, [*RANDOM.uniform(-700, 700, 2000), 0, -800, -np.inf, np.nan]),
        (elementary.log, np.log, [*np.exp(RANDOM.uniform(-690, 700, 2000)), 0, np.inf, np.nan]),
        (elementary.log, np.log, [*RANDOM.uniform(0.5, 2, 2000), 1, 1 + 1e-15]),
        (elementary.log_one_plus, np.log1p, [*RANDOM.uniform(-0.5, 1, 2000), -0.5, -1e-200]),
    ],
)
def test_elementary_functions_are_right_to_the_last_places(ours, truth, x):
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(compiled(ours, x), truth(x), rtol=1e-15)


def test_both_tails_are_exact_enough_for_a_billion_obligors():
    x = np.concatenate([RANDOM.uniform(-10, 10, 20_000), np.linspace(-36, 36, 721)])
    powers, logs = np.array([[1.5, 1, 0], [0, 0, 1]]), np.zeros((2, len(x)))
    add_log_betas(np.array([x, x]), powers, logs, np.empty_like(logs))
    truth = [1.5 + log_ndtr(x), log_ndtr(-x)]
    np.testing.assert_allclose(logs, truth - x * x / 2, rtol=1e-14, atol=2e-13)
    np.testing.assert_allclose(pds_of(x[None])[0], ndtr(x), rtol=1e-12)
    assert pds_of(np.array([[-60.0, 60]])).tolist() == [[0, 1]]

    x = np.linspace(-7, -5, 99)[None]  # where so many survivors leave the PD
    logs = np.zeros_like(x)
    add_log_betas(x, np.array([[0, 0, 1e9]]), logs, np.empty_like(x))
    np.testing.assert_allclose(logs, 1e9 * log_ndtr(-x) - x * x / 2, rtol=1e-12)


def test_the_normal_tail_and_its_inverse():
    a = np.concatenate([RANDOM.uniform(0, 12, 2000), np.geomspace(1e-9, 1e100, 200), [0]])
    np.testing.assert_allclose(compiled(tails.scaled_tail, a), erfcx(a / 2**0.5) / 2, rtol=1e-13)
    log_p = -np.geomspace(np.log(2), -tails.LEAST_LOG, 2000)
    np.testing.assert_allclose(compiled(tails.depth, log_p), -ndtri_exp(log_p), rtol=0, atol=3e-13)
    uniforms = np.append(RANDOM.random(2000), [2.0**-33, 1 - 2.0**-33]).reshape(2, -1).T
    np.testing.assert_allclose(tails.normal_scores(uniforms), ndtri(uniforms), rtol=0, atol=3e-13)
    assert tails.normal_scores(np.array([0.0, 1])).round().tolist() == [-38, 38]


def test_logits_and_probits_convert_with_one_jacobian():
    x = np.array([RANDOM.uniform(-6, 6, 2000), np.linspace(-37, 37, 2000)])
    logits = log_ndtr(x) - log_ndtr(-x)
    log_jacobian = (norm.logpdf(x) - log_ndtr(x) - log_ndtr(-x)).sum(axis=0)
    for (found, own), truth in ((logits_of(x), logits), (probits_with_jacobian(logits), x)):
        np.testing.assert_allclose(found, truth, rtol=1e-13, atol=3e-13)
        np.testing.assert_allclose(own, log_jacobian, rtol=0, atol=2e-11)


@pytest.mark.parametrize("dimensions", [128, 129], ids=["listed", "beyond the list"])
def test_the_net_is_scipys(dimensions):
    digits = (qmc.Sobol(dimensions, scramble=False).random(2**16) * 2**16).astype(int)
    mirrored = np.array([int(f"{number:016b}"[::-1], 2) for number in range(2**16)])
    first, offsets = sobol._net(dimensions)
    assert ((offsets[:, None] ^ first.T).reshape(digits.shape) == mirrored[digits]).all()


@pytest.mark.parametrize("count", [2, 3, 12])
def test_the_monotone_cubic_is_scipys(count):
    random = np.random.default_rng(count)
    nodes, values = np.sort(random.random(count)), random.normal(size=(count, 40)).round(1)
    at = np.linspace(nodes[0], nodes[-1], 50)
    truth = PchipInterpolator(nodes, values)(at)
    np.testing.assert_allclose(monotone_cubic(nodes, values, at), truth, atol=1e-12)


@pytest.mark.parametrize("grades", [1, 5])
def test_a_turn_is_a_rotation_that_puts_the_direction_of_most_change_first(grades):
    scores, direction = RANDOM.normal(size=(6, 20_000)), np.array([0, 0, 0.6, 0, 0, -0.8])
    values = np.arange(1, grades + 1)[:, None] * (direction @ scores)
    rotation = Turn.towards(scores, values, 2).apply(np.eye(6))
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(6), atol=1e-12)
    assert abs(rotation[:, 0] @ direction) > 0.999
