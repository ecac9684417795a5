"""The fitting problems in pypomp, with Euler steps, written in its fastest way for a CPU.

That is a vectorised step in single precision, with its own approximate binomial sampler.
"""

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy import special, stats
from pypomp.random import fast_binomial

SHARES = ("rho", "eta")


def _moved(key, people, rate, dt):
    return fast_binomial(key, people, -jnp.expm1(-rate * dt), dtype=jnp.float32)


def _sir_step(size, recovery):
    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        infected = _moved(first, X_["S"], theta_["beta"] * X_["I"] / size, dt)
        removed = _moved(second, X_["I"], recovery(theta_), dt)
        return {"S": X_["S"] - infected, "I": X_["I"] + infected - removed, "H": X_["H"] + removed}

    return rproc


def _school():
    def rinit(theta_, key, covars, t0):
        return {"S": 762.0, "I": 1.0, "H": 0.0}

    def dmeas(Y_, X_, theta_, covars, t):
        return stats.poisson.logpmf(Y_["y"], X_["I"] + 1e-10)

    return "SIH", rinit, _sir_step(763, lambda theta: theta["gamma"]), dmeas, 12


def _consett():
    def rinit(theta_, key, covars, t0):
        return {"S": jnp.round(38_000 * theta_["eta"]), "I": 1.0, "H": 0.0}

    def dmeas(Y_, X_, theta_, covars, t):
        return stats.nbinom.logpmf(Y_["y"], 10, 10 / (10 + theta_["rho"] * X_["H"] + 1e-5))

    return "SIH", rinit, _sir_step(38_000, lambda _: 2.0), dmeas, 7


def _million():
    def rinit(theta_, key, covars, t0):
        return {"S": 999_000.0, "E": 500.0, "I": 500.0, "H": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        keys = jax.random.split(key, 3)
        infected = _moved(keys[0], X_["S"], theta_["beta"] * X_["I"] / 1e6, dt)
        onsets = _moved(keys[1], X_["E"], 1 / 3, dt)
        removed = _moved(keys[2], X_["I"], theta_["gamma"], dt)
        return {
            "S": X_["S"] - infected,
            "E": X_["E"] + infected - onsets,
            "I": X_["I"] + onsets - removed,
            "H": X_["H"] + onsets,
        }

    def dmeas(Y_, X_, theta_, covars, t):
        return jnp.maximum(stats.binom.logpmf(Y_["y"], X_["H"], theta_["rho"]), -1e5)

    return "SEIH", rinit, rproc, dmeas, 4


def _on_scale(share, rate):
    return lambda theta: {k: (share if k in SHARES else rate)(v) for k, v in theta.items()}


def pomp(name, counts, values):
    """The problem `name`, for a count at each of the times 1, 2 and so on."""
    states, rinit, rproc, dmeas, steps = globals()[f"_{name}"]()
    return pypomp.Pomp(
        ys=pd.DataFrame({"y": list(map(float, counts))}, [k + 1.0 for k in range(len(counts))]),
        theta=pypomp.PompParameters(values),
        statenames=list(states),
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        par_trans=pypomp.ParTrans(
            _on_scale(special.logit, jnp.log), _on_scale(special.expit, jnp.exp)
        ),
        nstep=steps,
        accumvars=["H"],
    )


def filtered(model, particles, seed):
    """The log likelihood from one run of the filter."""
    model.pfilter(J=particles, key=jax.random.key(seed))
    return float(model.results_history[-1].logLiks.squeeze())


def mif(model, values, particles, seed):
    """The estimates after 50 iterations from `values`, with the usual steps and cooling."""
    steps = pypomp.RWSigma(dict.fromkeys(values, 0.02), ["eta"] * ("eta" in values))
    start = pypomp.PompParameters(values)
    model.mif(particles, 50, steps.geometric_cooling(0.5), key=jax.random.key(seed), theta=start)
    return {name: float(value) for name, value in model.theta[0].items()}
