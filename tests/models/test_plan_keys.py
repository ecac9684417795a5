"""The keys of a planner's scenario: dates, `extends`, and what is refused."""

import datetime

import numpy as np
import pytest
from support.commands import EXAMPLES
from support.models import epidemic, markov_sir

import epifate as ef

DAY = datetime.date(2026, 1, 5)
WARD = {"ward": {"chance": 0.1, "stay": 3}}
RISE, FALL = {"infectious": 100}, {"infectious": 50}


def one(**keys):
    return {"interventions": [keys]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (one(start={"infectous": 5}), r"start: unknown variable 'infectous'. Did you mean"),
        (one(start=RISE, end={"in_ward": 5}), r"end: unknown variable 'in_ward'"),
        (one(start={"infected": 5, "latent": 2}), "wanted one variable"),
        (one(start={"delay": 2}), "no variable"),
        (one(start={"infected": 0}), "the level 0"),
        (one(start=RISE, end=50, lasts=3), "lasts: found beside `end`"),
        (one(start=5, lasts=3, repeat=True), "repeat: .*fixed time"),
        (one(start=RISE, repeat=True), "repeat: .*nothing to lift"),
        (one(start={"infected": 9}, lasts=3, repeat=True), "never turns back"),
        (one(start=FALL, end=RISE, repeat=True), "end: .*flip without end"),
        (one(start=RISE, end={"removed": 5}), "never falls"),
        (one(setting="school", transmission=0.5), "setting: .*no `settings`"),
        (one(setting="school", isolation=0.5), "isolation: found beside `setting`"),
        (one(start=DAY), "no `start_date`"),
        (one(end=DAY) | {"start_date": "2026-02-01"}, "a date after `start_date`"),
        ({"introductions": 0}, "With `importation` there may be none"),
        ({"introductions": ["a"]}, "only the people of a given graph"),
        ({"introductions": 7, "population": {"size": 10, "immune": 0.4}}, "6 people who are not"),
        ({"population": {"size": 9, "immune": {"a": 0.4}}}, "immune: .*no `groups`"),
        ({"population": {"size": 9, "degrees": 3, "settings": {"a": 1}}}, "beside `settings`"),
        (
            {"population": {"groups": {"a": 9}, "contacts": [[1]], "settings": {"b": [[1]]}}},
            "settings: found beside `contacts`",
        ),
        ({"importation": {"rate": 1, "start": 5, "end": 5}}, "end: .*after 5"),
        ({"vaccination": {"coverage": 0.5, "start": 3}}, "end: this key is missing"),
        ({"outcomes": {"a": {"chance": 1, "capacity": 5}}}, "capacity: found without `stay`"),
        ({"outcomes": {"a": {"chance": 1, "after": "c"}}}, "after: unknown outcome 'c'"),
        (
            {"outcomes": {"a": {"chance": 1, "after": "b"}, "b": {"chance": 1, "after": "a"}}},
            "circle: 'a' after 'b' after 'a'",
        ),
        ({"outcomes": {"infected": {"chance": 1}}}, "results use 'infected'"),
        ({"outcomes": WARD | {"in_ward": {"chance": 1}}}, "results use 'in_ward'"),
    ],
)
def test_contradictions_are_refused_by_name(keys, message):
    with pytest.raises(ef.InputError, match=message):
        markov_sir(1000, **keys)


def test_people_are_named_only_if_the_graph_has_them():
    graph = {"edges": [["ann", "bo"], ["bo", "cy"]]}
    for names, message in ((["anne"], "Did you mean 'ann'"), (["bo", "bo"], "twice")):
        with pytest.raises(ef.InputError, match=message):
            epidemic(population=graph, edge_rate=1, infectious=1, introductions=names)


def test_dates_are_times_on_the_scenarios_clock():
    later = DAY + datetime.timedelta(14)
    dated = markov_sir(
        1000,
        time_unit="week",
        start_date=DAY,
        interventions=[
            ef.Intervention(start=later, end="2026-02-02"),
            {"start": "2025-12-29", "lasts": 3},
        ],
        vaccination={"coverage": 0.5, "start": "2025-12-29", "end": later},
        importation={"rate": 1, "start": "2025-01-01", "end": later},
        observed={"time": [later], "infected": [5]},
    )
    spans = [(each.start, each.until) for each in dated.interventions]
    assert spans == [(2, 4), (0, 2)]
    assert (dated.vaccination.start, dated.importation.start, dated.observed.time) == (-1, 0, (2,))
    runs = ef.simulate(dated, 2, 1, times=[DAY, later], until=later)
    assert runs.time.values.tolist() == [0, 2]
    assert runs.date.values[1] == np.datetime64(later)


@pytest.mark.parametrize("name", ["town", "town-schools", "town-campaign"])
def test_a_plan_is_saved_whole(name, tmp_path):
    model = ef.load(EXAMPLES / f"{name}.toml")
    ef.save(model, tmp_path / "alone.toml")
    assert ef.load(tmp_path / "alone.toml") == model
    assert ef.Epidemic(**model.model_dump()) == model


def test_a_level_is_a_number_of_the_scenario():
    model = markov_sir(1000, **one(start={"infected": 50, "delay": 2}))
    changed = model.with_values({"interventions.0.start.infected": 80})
    assert changed == markov_sir(1000, **one(start={"infected": 80, "delay": 2}))


BASE = """
disease = { r0 = 2, infectious = { law = "gamma", mean = 5, shape = 2 }, profile = [0, 1] }
population = { groups = { a = 50, b = 50 }, settings = { home = "home.csv" } }
interventions = [{ start = 3, transmission = 0.5 }]
[uncertain]
"disease.r0" = { law = "lognormal", mean = 2, sd = 0.1 }
"interventions.0.transmission" = { law = "beta", mean = 0.5, sd = 0.1 }
"""


def test_extends_merges_tables_adds_lists_and_settles_doubt(tmp_path):
    (tmp_path / "common").mkdir()
    files = {
        "common/base.toml": BASE,
        "common/home.csv": "2,1\n1,2\n",
        "middle.toml": 'extends = "common/base.toml"\ninterventions = [{ isolation = 0.1 }]',
        "plan.toml": 'extends = "middle.toml"\n[disease]\nr0 = 3\nprofile = [1, 0]\n'
        'infectious = { law = "weibull", mean = 4, sd = 1 }',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    plan = ef.load(tmp_path / "plan.toml")
    assert plan.disease == ef.Disease(r0=3, infectious=ef.Weibull(mean=4, sd=1), profile=[1, 0])
    assert [(each.start, each.isolation) for each in plan.interventions] == [(3, 0), (0, 0.1)]
    assert plan.population.settings == {"home": ((2, 1), (1, 2))}
    assert plan.uncertain.names == ["interventions.0.transmission"]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ('extends = "a.toml"', "circle: a.toml, which extends b.toml, which extends a.toml"),
        ('extends = "c.toml"', r"b\.toml: extends: found no file"),
        ("extends = 3", "extends: found 3"),
    ],
)
def test_a_bad_line_of_files_is_refused(second, message, tmp_path):
    for name, text in (("a.toml", 'extends = "b.toml"'), ("b.toml", second)):
        (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(ef.InputError, match=message):
        ef.load(tmp_path / "a.toml")
