"""Write docs/support.md by asking every question of one model of each kind."""

import warnings
from functools import partial
from pathlib import Path

import epifate as ef

PAGE = Path(__file__).parent.parent / "docs" / "support.md"

INTRODUCTION = """# Which question works for which model

`scripts/support_table.py` makes this table by asking each question of one small model of each
kind. A dash is a `NoAnswer`, whose message gives the reason. Other models of a kind can differ, as
each question's page says. `simulate`, `report`, `compare`, `verify` and `sweep` take every model.

"""

ARGUMENTS = {
    "offspring_pmf": {"upto": 3},
    "outbreak_size_pmf": {"upto": 3},
    "outbreak_length_pmf": {"upto": 3},
    "time_to_reach": {"fraction": 0.3},
    "allocate_doses": {"doses": 2},
    "linear_noise": {"times": [1]},
    "trajectory": {"times": [1]},
    "sample_final_size": {"runs": 1},
    "couple": {"upto": 3},
}
QUESTIONS = """r0 r0_formula next_generation p_major growth_rate critical_coverage offspring_pmf
outbreak_size_pmf outbreak_length_pmf minor_outbreak_mean attack_rate final_size final_size_pmf
curve time_to_reach peak_time peak_prevalence duration trajectory pending_contact_delay
allocate_doses household_reproduction_number household_outbreak_pmf attack_rate_by_household_size
share_infected_at_home arrival linear_noise endemic extinction_time critical_size sample_final_size
paired_final_sizes line_list couple""".split()  # noqa: SIM905


def models():
    uniform = ef.Epidemic(disease={"r0": 3, "infectious": 5}, population={"size": 20})
    homes = ef.Epidemic(
        disease={"r0": 3, "household_transmission": 0.3, "infectious": 5},
        population={"households": {2: 10}},
    )
    closed = ef.Compartmental(
        infected=["I"],
        size="N",
        parameters={"N": 20, "beta": 3},
        compartments={"S": "N - 1", "I": 1},
        transitions=[
            {"change": "S -> I", "rate": "beta * S * I / N", "new_infection": True},
            {"change": "I ->", "rate": "I"},
        ],
    )
    staying = [closed.transitions[0], {"change": "I -> S", "rate": "I"}]
    towns = ef.Compartmental(
        infected=["I"],
        strata={"town": 2},
        parameters={"C": [[3.0, 0.01], [0.01, 3.0]]},
        compartments={"S[town]": 500, "I[town]": [1, 0]},
        transitions=[
            {
                "change": "S[town] -> I[town]",
                "rate": "S[town] * sum(C[town, town2] * I[town2]) / 500",
                "new_infection": True,
            },
            {"change": "I[town] ->", "rate": "I[town]"},
        ],
    )
    return {
        "Stages": uniform,
        "Generation time": uniform.replace(
            disease={"r0": 3, "generation_time": ef.Gamma(mean=5, sd=2)}
        ),
        "Groups": uniform.replace(
            population={"groups": {"a": 5, "b": 5}, "contacts": [[2, 1], [1, 3]]}
        ),
        "Network": uniform.replace(population={"size": 20, "degrees": 6}),
        "Households": homes,
        "Households, quarantine": homes.resized(300).replace(
            introductions=1000, quarantine={"lasts": 2, "delay": 4}
        ),
        "Timed control": uniform.replace(interventions=[{"start": 5, "transmission": 0.8}]),
        "Reed-Frost": ef.ReedFrost(r0=3, population={"size": 20}),
        "Compartmental, closed": closed,
        "Compartmental, changing": closed.with_parameters({"N": 2000, "beta": "3 - step(t - 3)"}),
        "Compartmental, endemic": closed.replace(transitions=staying),
        "Towns that hardly meet": towns,
    }


def cell(name, model):
    question = partial(getattr(ef, name), **ARGUMENTS.get(name, {}))
    try:
        question([model, model] if name == "paired_final_sizes" else model)
    except ef.NoAnswer:
        return "-"
    except ef.InputError as error:
        if "until" not in str(error):
            raise
        return "-"
    return "yes"


def page():
    kinds = models()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ef.ApproximationWarning)
        rows = [[f"`{name}`", *(cell(name, m) for m in kinds.values())] for name in QUESTIONS]
    table = [["Question", *kinds], ["---"] * (len(kinds) + 1), *rows]
    return INTRODUCTION + "".join(f"| {' | '.join(row)} |\n" for row in table)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
