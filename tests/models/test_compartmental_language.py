import math
import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.compartmental import example, written

import epifate as ef
from epifate.models.compartmental.calculus import derivative
from epifate.models.compartmental.changes import parse_change
from epifate.models.compartmental.expressions import evaluate
from epifate.models.compartmental.parser import FUNCTIONS, parse

VALUES = {"S": 3.0, "I": 2.0, "E": 5.0, "N": 7.0, "lambda": 0.5, "gamma": 4.0, "β": 1.5, "t": 2.5}


def worth(text, **changes):
    return evaluate(parse(text, VALUES), VALUES | changes)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("β * S * I / N + lambda - gamma * E", 9 / 7 + 0.5 - 20),
        ("-I^2", -4),
        ("2^3**2", 512),
        ("2^-I", 0.25),
        ("N - S - I", 2),
        ("12 / S / I", 2),
        ("1_000 * .5e-1 + 2.", 52),
        ("3 × I − 1", 5),
        ("min(N, S, I) + max(S, E)", 7),
        ("cos(2 * pi * t) + log10(1000) + log2(8) + ln(exp(1))", 6),
        ("cosh(1) - sinh(1)", math.exp(-1)),
        ("step(t - 2.5) + step(t - 3)", 1),
        ("between(t, 2.5, 3) + 2 * between(t, 1, 2.5)", 1),
        ("mod(-1, N)", 6),
    ],
)
def test_arithmetic_reads_as_on_paper(text, value):
    assert worth(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama * I", "unknown name 'gama'.*Did you mean 'gamma'"),
        ("gamma(I)", r"To multiply, write gamma \* "),
        ("__import__('os')", "unknown function"),
        ("I.real", "found '.' at character 2"),
        ("I[0]", r"Indices need a table `\[strata\]`"),
        ("2 I", "found 'I' at character 3"),
        ("(I", "closing bracket"),
        ("", "found the end"),
        ("t > 3", "use step"),
        ("exp(1, 2)", "2 argument"),
        ("1e999", "finite"),
        ("9^9^9^9", "exponent"),
        ("(" * 100 + "I" + ")" * 100, "nested"),
        ("-" * 4000 + "I", "nested"),
        ("I" + "+I" * 2000, "deep"),
        ("cosh(" * 30 + "I" + ")" * 30, "terms"),
        ("1" * 6000, "characters"),
    ],
)
def test_bad_text_is_refused_with_its_place(text, message):
    with pytest.raises(ef.InputError, match=r"transitions\[0\].rate: .*" + message):
        ef.Compartmental(
            parameters={"gamma": 1},
            compartments={"I": 1},
            transitions=[{"change": "I ->", "rate": text}],
        )


PIECES = [*VALUES, *FUNCTIONS, *"+-*/^(),. 019e_'\"[]\\\n\0²٣", "**", "1e308", "pi", "->"]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
def test_any_text_is_read_or_refused(text):
    with suppress(ef.InputError):
        assert isinstance(float(worth(text)), float)
    with suppress(ef.InputError):
        assert any(parse_change(text))


def _joined(inner):
    def join(left, sign, right, bracket):
        text = f"{left[0]} {sign} {right[0]}"
        terms = [*left[1], sign, *right[1]]
        return (f"({text})", [_by_precedence(terms)]) if bracket else (text, terms)

    return st.builds(join, inner, st.sampled_from("+-*/"), inner, st.booleans())


def _by_precedence(terms):
    sums = [terms[0]]
    for sign, value in zip(terms[1::2], terms[2::2], strict=True):
        with np.errstate(all="ignore"):
            if sign in "*/":
                sums[-1] = sums[-1] * value if sign == "*" else sums[-1] / value
            else:
                sums.append(value if sign == "+" else -value)
    with np.errstate(all="ignore"):
        return sum(sums[1:], sums[0])


@settings(max_examples=200)
@given(st.recursive(st.sampled_from([(k, [np.float64(v)]) for k, v in VALUES.items()]), _joined))
def test_random_arithmetic_keeps_its_precedence(case):
    assert worth(case[0]) == pytest.approx(_by_precedence(case[1]), nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "S * I / (N + I^2) - -I",
        "I^I + 2^I + sqrt(I) * log(I)",
        "exp(sin(I)) * cos(I) + tan(I) + tanh(I)",
        "abs(1 - I) + min(I, S) + 3 * max(I, S) + 5 * min(S, I^2) + max(1, I)",
        "mod(I * 1.3, 1) + mod(N, I * 1.2) + floor(I * 1.3) * I",
    ],
)
def test_derivatives_match_differences(text):
    slope = (worth(text, I=2 + 1e-6) - worth(text, I=2 - 1e-6)) / 2e-6
    assert evaluate(derivative(parse(text, VALUES), "I"), VALUES) == pytest.approx(slope, rel=1e-7)


def test_changes_count_both_sides():
    model = written("2 P -> D : P; P -> P + 3 D : P; -> P : 1; D + P -> 0 : 0", {"P": 1, "D": 0})
    assert model.changes.tolist() == [[-2, 1], [0, 3], [1, 0], [-1, -1]]
    assert model.needs.tolist() == [[2, 0], [1, 0], [0, 0], [1, 1]]


def test_a_parameter_may_stand_for_counts_and_time():
    model = written(
        "S -> I : force * S", {"S": "k * 2", "I": 4}, force="t * I / N", N="S + I", k="3"
    )
    assert model.rates_at(model.start, 5).tolist() == [12]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"a": "b", "b": "2 * a"}}, "parameters.*cycle"),
        ({"parameters": {"a": "1 / 0"}}, "parameters.a: .*finite"),
        ({"parameters": {"I": 1}}, "compartments.I: .*a parameter has"),
        ({"parameters": {"t": 1}}, "which is the time"),
        ({"parameters": {"a0": "I"} | {f"a{k + 1}": f"a{k} * a{k}" for k in range(60)}}, "terms"),
        ({"compartments": {"I": -1}}, "compartments.I"),
        ({"compartments": {"I": "I + 1"}}, "changes during a run"),
        ({"compartments": {"I": 1, "duration": 0}}, "results use"),
        ({"infected": ["J"]}, r"infected\[0\]: unknown compartment"),
        ({"size": "N"}, "size: .*constant parameter"),
        ({"transitions": [{"change": "I -> J", "rate": 1}]}, "change: unknown compartment 'J'"),
        ({"transitions": [{"change": "I => I", "rate": 1}]}, "wanted a change"),
        ({"transitions": [{"change": "I ->", "rate": 1, "new_infection": True}]}, "adds to"),
    ],
)
def test_a_bad_model_is_refused_with_its_place(keys, message):
    sound = {
        "infected": ["I"],
        "compartments": {"I": 1},
        "transitions": [{"change": "I ->", "rate": "I"}],
    }
    with pytest.raises(ef.InputError, match=message):
        ef.Compartmental(**sound | keys)


def test_a_model_survives_saving_and_pickling_after_use(tmp_path):
    model = example("measles")
    ef.endemic(model)
    ef.save(model, tmp_path / "model.toml")
    assert ef.load(tmp_path / "model.toml") == model == pickle.loads(pickle.dumps(model))
