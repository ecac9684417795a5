"""The generated code against NumPy, and its cache."""

import ctypes

import numpy as np
import pytest
from support.compartmental import sir, written

from epifate.models.compartmental.expressions import evaluate
from epifate.simulation.engines.leaping import native
from epifate.simulation.engines.leaping.program import program

RATES = [
    "a * X * Y / (X + Y) - t",
    "(X - 5) * (Y - 5) * -a",
    "(X - 5)^2 + (Y - 5)^3",
    "(X - 5)^4 + X^a + a^(t - 3) + X^(t - 2)",
    "(X - 5)^-1 + 1 / (t - 4)",
    "sin(t * a) * cos(X - t)",
    "tan(t) + tanh(Y - 4)",
    "exp(-t) * log(X - 1) + sqrt(Y - 2)",
    "abs(X - Y) + floor(t) - ceil(t / 2)",
    "min(X, Y, 4) - max(log(t - 1), Y)",
    "mod(t - 4, 3) + mod(X, -a) + mod(7, Y + 1)",
    "step(t - 4) + between(t, X, Y + 2) + step(log(X - 3))",
]


def call(library, name, *arguments):
    kinds = [ctypes.c_double if np.isscalar(a) else ctypes.c_void_p for a in arguments]
    function = ctypes.CFUNCTYPE(ctypes.c_double, *kinds)(library.address(name))
    return function(*[a if np.isscalar(a) else a.ctypes.data for a in arguments])


@pytest.mark.parametrize("text", RATES)
def test_rates_match_numpy_and_lie_within_their_bounds(text):
    model = written(f"-> X : {text}", {"X": 0, "Y": 0}, a=1.7)
    source = program(model.labels, model.rates, None)
    library = native.library(source.text)
    constants = np.array([evaluate(each, model.values) for each in source.constants], float)
    rng, rate, least, most = np.random.default_rng(1), *np.zeros((3, 1))
    bounded = 0
    for _ in range(120):
        low = rng.uniform(0, 8, 3)
        high = low + rng.exponential(size=3) ** 2
        call(library, "bounds", low, high, low[2], high[2], constants, least, most)
        points = np.vstack([low, high, rng.uniform(low, high, (12, 3))])
        values = model.rates_at(points.T[:2], points.T[2])[0]
        call(library, "rates", points[-1], points[-1, 2], constants, rate)
        assert rate[0] == pytest.approx(values[-1], rel=1e-11, nan_ok=True)
        if np.isfinite(most - least):
            bounded += 1
            slack = 1e-12 * (1 + np.abs(values))
            assert ((least - slack <= values) & (values <= most + slack)).all()
    assert bounded > 30


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """A private cache, the texts that get compiled, and a way to start as a new process would."""
    texts, compile_text = [], native._compiled
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(native, "_compiled", lambda t, m: texts.append(t) or compile_text(t, m))

    def load(model):
        native.library.cache_clear()
        assert native.library(program(model.labels, model.rates, model.needs).text).address("burst")
        return len(texts)

    return load


def test_code_is_compiled_once_for_a_structure(compilations):
    assert compilations(sir()) == 1
    assert compilations(sir(size=77, beta=3, gamma=0)) == 1
    assert compilations(written("-> X : 1", {"X": 0})) == 2


def test_a_damaged_cache_is_replaced(compilations, tmp_path):
    compilations(sir())
    (stored,) = (tmp_path / "epifate" / "rates").iterdir()
    stored.write_bytes(stored.read_bytes()[:-20])
    assert compilations(sir()) == 2
    assert compilations(sir()) == 2


def test_it_runs_where_no_cache_can_be_written(compilations, tmp_path):
    (tmp_path / "epifate").write_text("a file where the folder would be")
    assert [compilations(sir()), compilations(sir())] == [1, 2]
