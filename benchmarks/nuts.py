"""`joint` and `smooth` in NumPyro's NUTS, with uncertain correlations on 5 grades by 20 years.

NUTS gets the advantage: its compilation and warm-up are not timed, and it samples the levels b on
the window, which the data pin down. pdgrid's time is the whole call.
"""

import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr, ndtr
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

import pdgrid
from benchmarks.measure import verdict
from pdgrid.job.simulation import COUNT_COLUMNS, Simulation

YEARS, GRADES, DRAWS, SEEDS = 20, 5, 80_000, 30
NAMES = [*(f"PD {g + 1}" for g in range(GRADES)), "asset correlation", "time correlation"]


def smooth_prior(b: jnp.ndarray, mix: np.ndarray) -> jnp.ndarray:
    """Per unit of the probits: uniform on the portfolio's PD, lognormal span, Dirichlet shares."""
    log_p, log_q = log_ndtr(b), log_ndtr(-b)
    steps = jnp.diff(log_p - log_q)
    shape = dist.LogNormal(np.log(6), 0.33).log_prob(steps.sum())
    shape += dist.Dirichlet(jnp.full(len(steps), 20 / len(steps))).log_prob(steps / steps.sum())
    jacobian = jnp.log(mix @ jnp.exp(log_p + log_q)) - (len(steps) - 1) * jnp.log(steps.sum())
    return shape + jacobian - (log_p + log_q + 0.5 * b**2).sum()


def model(method: str, obligors: np.ndarray, defaults: np.ndarray) -> None:
    joint = method == "joint"
    rho = numpyro.sample("rho", dist.Uniform(0, 0.5) if joint else dist.Beta(1.5, 10))
    theta = numpyro.sample("theta", dist.Uniform(0, 0.9) if joint else dist.Beta(1.5, 4))
    # Ordered from the worst grade down, so that the best grade's long tail moves no other grade.
    down = numpyro.sample(
        "down", dist.ImproperUniform(dist.constraints.ordered_vector, (), (GRADES,))
    )
    b = -down[::-1]
    if joint:
        numpyro.factor("prior", -0.5 * (log_ndtr(b) + log_ndtr(-b) + b**2).sum())
    else:
        numpyro.factor("prior", smooth_prior(b, obligors.sum(axis=0) / obligors.sum()))
    # The offsets themselves are sampled, since each year has enough defaults to fix its own.
    u = numpyro.sample("u", dist.ImproperUniform(dist.constraints.real_vector, (), (YEARS,)))
    sigma = jnp.sqrt(rho / (1 - rho))
    steps = dist.Normal(theta * u[:-1], sigma * jnp.sqrt(1 - theta**2)).log_prob(u[1:]).sum()
    numpyro.factor("factor", dist.Normal(0, sigma).log_prob(u[0]) + steps)
    a = b - u @ obligors.sum(axis=1) / obligors.sum()
    x = a + u[:, None]
    numpyro.factor("counts", (defaults * log_ndtr(x) + (obligors - defaults) * log_ndtr(-x)).sum())
    numpyro.deterministic(
        "results", jnp.append(ndtr(a * jnp.sqrt(1 - rho)), jnp.array([rho, theta]))
    )


def by_nuts(
    method: str, obligors: np.ndarray, defaults: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    numpyro.enable_x64()
    start = init_to_value(
        values={"down": jnp.linspace(1, 3, GRADES), "u": jnp.linspace(-0.1, 0.1, YEARS)}
    )
    sampler = NUTS(partial(model, method), dense_mass=True, init_strategy=start)
    chain = MCMC(
        sampler, num_warmup=3000, num_samples=DRAWS, progress_bar=False, jit_model_args=True
    )
    chain.warmup(jax.random.key(1), obligors, defaults)
    for key in (2, 3):  # the first pass compiles
        seconds = time.process_time()
        chain.run(jax.random.key(key), obligors, defaults)
        draws = np.asarray(chain.get_samples()["results"])
        seconds = time.process_time() - seconds
    return (
        seconds,
        draws.mean(axis=0),
        draws.std(axis=0) / np.sqrt(effective_sample_size(draws[None])),
    )


def by_pdgrid(method: str, book: object) -> tuple[float, np.ndarray, np.ndarray]:
    """The error is the spread over seeds, not the one that pdgrid reports."""
    pdgrid.calibrate(book, method)
    seconds = time.process_time()
    results = [pdgrid.calibrate(book, method, seed=seed).squeeze() for seed in range(SEEDS)]
    seconds = (time.process_time() - seconds) / len(results)
    means = np.array([[*r.pd.values, r.asset_correlation, r.time_correlation] for r in results])
    return seconds, means.mean(axis=0), means.std(axis=0, ddof=1)


def compare(method: str, least: float) -> None:
    book = Simulation(1, YEARS, GRADES, obligors=400, best_pd=0.0005, worst_pd=0.2).frame()
    seconds, mean, error = by_pdgrid(method, book[COUNT_COLUMNS])
    counts = (
        book[name].to_numpy(float).reshape(YEARS, GRADES) for name in ("obligors", "defaults")
    )
    nuts_seconds, nuts_mean, nuts_error = by_nuts(method, *counts)
    print(f"{method}: NUTS {nuts_seconds:.1f} s for {DRAWS:,} draws, pdgrid {seconds:.2f} s")
    gain = nuts_seconds * nuts_error**2 / (seconds * error**2)
    apart = abs(mean - nuts_mean) / np.hypot(error, nuts_error)
    for row in zip(NAMES, mean, error, nuts_mean, nuts_error, gain, strict=True):
        print("  {:18} pdgrid {:.6f} +- {:.1e}, NUTS {:.6f} +- {:.1e}, gain {:,.0f}".format(*row))
    verdict("largest difference, in combined standard errors", apart.max(), most=4)
    verdict("time for the same error, NUTS over pdgrid, least quantity", gain.min(), least=least)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("joint", "smooth"):
        compare(name, 300 if name == "smooth" else 100)
