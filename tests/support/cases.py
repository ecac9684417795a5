"""Everyday models that an idealised start gets wrong. Their numbers are made up."""

import epifate as ef
from support.compartmental import written

_SIR = "S -> I : beta * S * I / N !; I -> R : gamma * I"
_DEATHS = "S -> : mu * S; I -> : mu * I; R -> : mu * R"
_ONE = {"S": "N - 1", "I": 1, "R": 0}


def _town(lines=_SIR, start=_ONE, infected="I", **values):
    return written(
        lines, start, infected, "N", **{"N": 100_000, "beta": 0.5, "gamma": 0.2} | values
    )


def _epidemic(infectious, **keys):
    disease = {"infectious": infectious} | keys.pop("disease", {})
    return ef.Epidemic(**{"disease": disease, "population": {"size": 100_000}} | keys)


# fmt: off
CASES = {
    "births follow the population": lambda: _town(
        f"-> S : mu * (S + I + R); {_SIR}; {_DEATHS}", mu="1/70", beta=260, gamma=26),
    "the total as a sum": lambda: written(
        f"-> S : mu * N; {_SIR}; {_DEATHS}", {"S": 9999, "I": 1, "R": 0}, "I",
        mu=0.02, beta=5, gamma=1, N="S + I + R"),
    "limited treatment": lambda: _town(
        "S -> I : beta * S * I / N !; I -> R : gamma * I + 0.2 * min(I, 50)",
        {"S": "N - 500", "I": 500, "R": 0}, beta=0.3, gamma=0.15),
    "cholera": lambda: _town(
        "S -> I : S * (I + W / 140) / (4 * N) !; I -> R : I / 4; I -> I + W : 10 * I;"
        "W -> : W / 14",
        _ONE | {"W": 0}, "I W", N=10_000),
    "dengue": lambda: written(
        "Sh -> Eh : 0.2 * Sh * Iv / N !; Eh -> Ih : Eh / 5.9; Ih -> Rh : Ih / 5; -> Sv : 0.2 * N;"
        "Sv -> Ev : 0.2 * Sv * Ih / N !; Ev -> Iv : Ev / 10; Sv -> : Sv / 10; Ev -> : Ev / 10;"
        "Iv -> : Iv / 10",
        {"Sh": "N - 1", "Eh": 0, "Ih": 1, "Rh": 0, "Sv": "2 * N", "Ev": 0, "Iv": 0},
        "Eh Ih Ev Iv", "N", N=7391),
    "trigger on prevalence": lambda: _town(beta="0.5 - 0.35 * step(I - 500)"),
    "trigger on cases": lambda: _town(
        _SIR.replace("-> I", "-> I + C"), _ONE | {"C": 0}, beta="0.5 - 0.35 * step(C - 1000)"),
    "vaccination during": lambda: _town(f"{_SIR}; S -> V : S / 200", _ONE | {"V": 0}),
    "immune with waning": lambda: _town(
        f"{_SIR}; R -> S : R / 3650", {"S": "0.3 * N - 1", "I": 1, "R": "0.7 * N"}),
    "heavy tail": lambda: _epidemic(ef.Lognormal(mean=5, sd=25), disease={"r0": 2}),
    "city and island": lambda: _epidemic(
        ef.Exponential(mean=5), introductions={"city": 1},
        population={
            "groups": {"city": 50_000, "island": 5000},
            "contacts": [[2.5, 2.5e-6], [2.5e-5, 2.5]]}),
    "lockdown": lambda: _town(beta="0.5 - 0.35 * between(t, 30, 90)"),
    "imports below the threshold": lambda: _town(
        "S -> I : (beta * I + 1 / 7) * S / N !; I -> R : gamma * I", {"S": "N", "I": 0, "R": 0},
        beta=0.16),
    "hospital": lambda: _town(
        "S -> E : beta * S * I / N !; E -> I : E / 3; I -> R : 0.97 * gamma * I;"
        "I -> H : 0.03 * gamma * I; H -> R : (1 - f) * H / 8; H -> D : f * H / 8",
        {"S": "N - 5", "E": 0, "I": 5, "H": 0, "R": 0, "D": 0}, "E I",
        f="0.15 * (1 + step(H - 200))"),
    "slow births": lambda: _town(f"-> S : mu * N; {_SIR}; {_DEATHS}", mu="1 / (80 * 365)"),
    "tuberculosis": lambda: written(
        "-> S : K / 50; S -> E : 8 * S * I / N !; T -> E : 4 * T * I / N !; E -> I : E / 200;"
        "E -> T : E / 100; I -> T : 0.7 * I; I -> E : 0.3 * I; S -> : S / 50; E -> : E / 50;"
        "I -> : I / 50; T -> : T / 50",
        {"S": "K - 1", "E": 0, "I": 1, "T": 0}, "E I", "K", K=20_000, N="S + E + I + T"),
    "endemic with imports": lambda: _town(
        f"-> S : mu * N; {_SIR}; -> I : 0.02 * sqrt(N) / 365 !; {_DEATHS}",
        {"S": 5000, "I": 5, "R": 44_995}, N=50_000, mu="1 / 70 / 365", beta=1, gamma=0.1),
    "lasting lockdown": lambda: _epidemic(
        ef.Exponential(mean=5), disease={"r0": 2.5},
        interventions=[{"start": 30, "transmission": 0.3}]),
    "counts as numbers": lambda: _town(
        "S -> I : beta * S * I / N !; I -> S : I", {"S": 999, "I": 1}, N=1000, beta=1.5),
}
# fmt: on
