"""Outbreaks among 500,000 people under control that changes, for `controlled.py`."""

from importlib import resources

import epifate as ef

SIZE = 500_000
LATENT, INFECTIOUS = ef.Gamma(mean=3, shape=2), ef.Gamma(mean=5, shape=3)
SKEWED = {"latent": ef.Lognormal(mean=3, sd=1.5), "infectious": ef.Weibull(mean=5, sd=2)}
LOCKDOWN = {"start": 45, "end": 90, "transmission": 0.5}
CAMPAIGN = {"coverage": 0.6, "efficacy": 0.7, "action": "leaky", "start": 20, "end": 90}
AGES = {
    "groups": {"children": 100_000, "adults": 400_000},
    "settings": {"home": [[2, 4], [1, 5]], "school": [[8, 0], [0, 0]]},
    "immune": {"adults": 0.2},
}
NETWORK = {"size": SIZE, "degrees": ef.NegativeBinomial(mean=8, dispersion=4)}


def _model(disease=None, **keys):
    disease = {"r0": 2.5} | (disease or {"latent": LATENT, "infectious": INFECTIOUS})
    return ef.Epidemic(
        **{"introductions": 10, "population": {"size": SIZE}} | keys, disease=disease
    )


def _trigger(start, **keys):
    return [{"start": start, "transmission": 0.4} | keys]


MODELS = {
    "The example `lockdown`": ef.load(resources.files("epifate") / "examples" / "lockdown.toml"),
    "A lasting lockdown, from one case": _model(
        {"infectious": ef.Exponential(mean=5)},
        introductions=1,
        interventions=[{"start": 30, "transmission": 0.3}],
    ),
    "Control while cases are few": _model(interventions=[{"end": 30, "transmission": 0.45}]),
    "A trigger with a delay": _model(
        interventions=_trigger({"infected": 5000, "delay": 7}, lasts=42)
    ),
    "A trigger that repeats": _model(
        interventions=_trigger(
            {"infectious": 10_000}, end={"infectious": 3000}, repeat=True, transmission=0.25
        )
    ),
    "A leaky campaign": _model(vaccination=CAMPAIGN),
    "Importation alone": _model(
        introductions=0, importation={"rate": 0.2, "end": 60}, interventions=[LOCKDOWN]
    ),
    "Age groups, with schools closed on a trigger": _model(
        population=AGES,
        interventions=_trigger({"infectious": 2000}, lasts=28, setting="school", transmission=0.1),
    ),
    "Skewed periods, with a trigger on a hospital": _model(
        SKEWED,
        outcomes={"hospital": {"chance": 0.03, "delay": 7, "stay": ef.Gamma(mean=8, sd=4)}},
        interventions=_trigger({"in_hospital": 300}, lasts=30),
    ),
    "Superspreading": _model(
        {"generation_time": ef.Gamma(mean=5, sd=2), "dispersion": 0.3}, interventions=[LOCKDOWN]
    ),
    "A network under lockdown": _model(SKEWED, population=NETWORK, interventions=[LOCKDOWN]),
    "A network with a trigger and a campaign": _model(
        population=NETWORK,
        vaccination=CAMPAIGN,
        interventions=_trigger({"infected": 20_000}, lasts=21, transmission=0.6),
    ),
}
