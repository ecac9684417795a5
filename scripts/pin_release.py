"""Record what the installed release offers and stores, for the tests of every later one.

python scripts/pin_release.py

It writes tests/releases/VERSION. Run it once, at the commit of a release.
"""

import inspect
import io
import json
import sys
import tempfile
import warnings
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from importlib import resources
from pathlib import Path
from unittest import mock

import numpy as np
import typer

import epifate as ef
from epifate.cli.main import app, main
from epifate.files import pieces

RELEASES = Path(__file__).parent.parent / "tests" / "releases"
EXAMPLES = resources.files("epifate") / "examples"

# The members that the manual names, of the classes and of what the calls return.
MEMBERS = """replace with_parameters size people variables mean var std median cdf sf pdf ppf
interval rvs atom share u time estimates comparison notes window level log_likelihood scenario
passed table checks seed""".split()  # noqa: SIM905

TABLES = {
    "cases.csv": "date,cases\n"
    + "".join(f"2024-03-{day:02},{round(5 * 1.15**day)}\n" for day in range(1, 22)),
    "offspring.csv": "secondary_cases,count\n0,20\n1,5\n7,2\n",
    "clusters.csv": "size,count\n1,5\n2,6\n3,2\n",
    "homes.csv": "susceptibles,infected,households\n2,0,30\n2,1,9\n2,2,6\n",
}
COMMANDS = [
    "report town.toml --runs 200",
    "report generations.toml --runs 200",
    "report sir.toml --runs 200",
    "report sis.toml --runs 50",
    "verify generations.toml --runs 100",
    "fit growth cases.csv --generation-time 5",
    "fit offspring offspring.csv",
    "fit clusters clusters.csv",
    "fit final-size --infected 40 --size 50",
    "fit households homes.csv",
    "forecast cases.csv --generation-time 5 --size 100000 --horizon 3",
]


def models():
    """Every kind of model, with every scenario key among them."""
    sir = {
        "infected": ["I"],
        "size": "N",
        "parameters": {"N": 60, "gamma": 1, "beta": "2 * gamma"},
        "compartments": {"S": "N - 1", "I": 1},
    }
    infection = {"change": "S -> I", "rate": "beta * S * I / N", "new_infection": True}
    groups = {"groups": {"young": 400, "old": 600}, "contacts": [[6, 3], [2, 4]]}
    curves = {"ages": [0, 1, 3], "rates": [[0, 2, 0], [1, 1, 0]], "weights": [2, 1]}
    return {
        "town": ef.Epidemic(
            name="A town",
            introductions={"young": 2},
            disease={
                "r0": 3,
                "latent": 1,
                "infectious": ef.Gamma(mean=4, shape=2),
                "by_group": {"old": {"infectious": ef.Exponential(mean=5)}},
            },
            population=groups | {"reciprocal": True, "susceptibility": {"old": 0.9}},
            vaccination={"coverage": {"old": 0.3}, "efficacy": 0.7, "action": "leaky"},
            observed={"final_size": 700, "time": [5, 10], "infected": [20, 200]},
        ),
        "pairs": ef.Epidemic(
            disease={
                "r0": 2,
                "generation_time": ef.Weibull(mean=5, sd=2),
                "dispersion": 0.5,
                "by_pair": {"young": {"old": ef.Uniform(low=1, high=3)}},
            },
            population=groups | {"infectivity": {"young": 1.2}},
        ),
        "offspring": ef.Epidemic(
            disease={
                "offspring": [0.3, 0.2, 0, 0.5],
                "generation_time": ef.Histogram(edges=[0, 2, 5], weights=[1, 2]),
            },
            population={"size": 300},
        ),
        "curves": ef.Epidemic(disease={"curves": curves}, population={"size": 300}),
        "lockdown": ef.Epidemic(
            time_unit="week",
            disease={"r0": 2, "infectious": ef.Lognormal(mean=1, sd=0.5), "profile": [0, 2, 1]},
            population={"size": 300},
            interventions=[{"start": 1, "end": 3, "transmission": 0.5, "isolation": 0.1}],
        ),
        "network": ef.Epidemic(
            disease={"edge_rate": 0.3, "infectious": 4},
            population={"size": 300, "degrees": ef.NegativeBinomial(mean=4, dispersion=2)},
        ),
        "graph": ef.Epidemic(
            disease={"edge_rate": 0.3, "infectious": 4},
            population={"edges": [["a", "b", 2], ["b", "c", 1], ["c", "a", 1], ["c", "d", 3]]},
        ),
        "generations": ef.ReedFrost(r0=2, introductions=2, population={"size": 300}),
        "sir": ef.Compartmental(**sir, transitions=[infection, {"change": "I ->", "rate": "I"}]),
        "sis": ef.Compartmental(**sir, transitions=[infection, {"change": "I -> S", "rate": "I"}]),
    }


def signatures():
    """`[name, kind, default]` for each argument of each public function and class."""
    public = {name: getattr(ef, name) for name in ef.__all__}
    public |= {f"plot.{name}": value for name, value in vars(ef.plot).items() if name[0] != "_"}
    found = {}
    for name, value in public.items():
        if hasattr(value, "model_fields"):
            found[name] = [
                [key, "KEYWORD_ONLY", None if field.is_required() else repr(field.default)]
                for key, field in value.model_fields.items()
            ]
        elif inspect.isfunction(value):
            found[name] = [
                [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
                for p in inspect.signature(value).parameters.values()
            ]
        else:
            found[name] = []
    return found


def flags(command=None, path="epifate"):
    """`[whether it is required, default]` for each flag and argument of each command."""
    command = command or typer.main.get_command(app)
    found = {
        f"{path} {flag}": [option.required, repr(option.default)]
        for option in command.params
        for flag in option.opts
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def json_keys(line):
    """The dotted keys that a command prints with `--json`."""
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, text in TABLES.items():
            Path(name).write_text(text, encoding="utf-8")
        for name, model in models().items():
            ef.save(model, f"{name}.toml")
        with redirect_stdout(printed), redirect_stderr(io.StringIO()), suppress(SystemExit):
            main([*line.split(), "--json"])
    return sorted(set(_dotted(json.loads(printed.getvalue()))))


def _dotted(value, path=""):
    for entry in value if isinstance(value, list) else ():
        yield from _dotted(entry, path)
    for key, entry in value.items() if isinstance(value, dict) else ():
        yield path + key
        yield from _dotted(entry, f"{path}{key}.")


def results():
    """The names by which a program reads what each call returns."""
    kinds = models()
    town, sis, plain = kinds["town"], kinds["sis"], kinds["curves"].replace(introductions=2)
    found = kinds | {
        "simulate": ef.simulate(town, 2, 1, [1], fractions=[0.1]),
        "simulate, compartmental": ef.simulate(sis, 2, 1, [1]),
        "line_list": ef.line_list(town, 1),
        "couple": ef.couple(plain, 5, 1),
        "allocate_doses": ef.allocate_doses(town, 100),
        "linear_noise": ef.linear_noise(sis, [1]),
        "fates": ef.fates(sis, 5, 1),
        "sweep": ef.sweep(plain, {"introductions": [1]}, runs=5, seed=1),
        "verify": (checked := ef.verify(kinds["generations"], 5)),
        "verify.table": checked.table,
        "fit_offspring": (fit := ef.fit_offspring([0, 0, 1, 5])),
        "fit_offspring.estimates": fit.estimates,
    }
    for name in ("curve", "final_size", "peak_prevalence", "growth_factor", "next_generation"):
        found[name] = getattr(ef, name)(town)
    for name in ("attack_rate_by_group", "attack_rate_by_vaccination", "final_size_covariance"):
        found[name] = getattr(ef, name)(town)
    for name in ("endemic", "disease_free_state"):
        found[name] = getattr(ef, name)(sis)
    return {name: _names_in(value) for name, value in found.items()}


def _names_in(value):
    if not hasattr(value, "attrs"):
        return [name for name in MEMBERS if hasattr(value, name)]
    labels = value.variables if hasattr(value, "dims") else value.keys()
    return sorted([*labels, *(f"attrs[{key}]" for key in value.attrs)])


def contents(result):
    """The variables and coordinates of a Dataset, as JSON holds them."""
    return {name: np.asarray(result[name]).tolist() for name in result.variables}


def store():
    """Write scenarios, results and unfinished jobs here, and return what each holds."""
    kinds, held = models(), {}
    for name, model in kinds.items():
        ef.save(model, f"{name}.toml")
    jobs = {
        "runs.nc": (kinds["town"], {"times": [0, 5, 10], "fractions": [0.1]}),
        "runs.csv": (kinds["sis"], {"times": np.linspace(0, 3, 20)}),
    }
    grid = {"disease.r0": [1.5, 3], "introductions": [1, 2]}
    sweeps = {
        "sweep": (kinds["curves"], {"vary": grid}),
        "drawn": (kinds["sir"], {"uncertain": {"parameters.beta": ef.Uniform(low=2, high=3)}}),
    }
    for name, (model, options) in jobs.items():
        ef.simulate_to_file(model, name, 8, 1, **options)
        with _interrupted():
            ef.simulate_to_file(model, f"unfinished-{name}", 8, 1, workers=4, **options)
    for name, (model, options) in sweeps.items():
        ef.sweep(model, draws=4, runs=50, seed=1, folder=name, **options)
        with _interrupted():
            ef.sweep(model, draws=4, runs=50, seed=1, folder=f"unfinished-{name}", **options)
    for name in [*jobs, *(f"{name}/sweep.nc" for name in sweeps)]:
        with ef.open_results(name) as result:
            held[name] = contents(result)
    for lock in Path().rglob("job.lock"):
        lock.unlink()
    return held


@contextmanager
def _interrupted():
    """A job in this block stops as if by Ctrl-C, with its first two runs or points on disk."""
    add = pieces.Pieces.add

    def add_two(job, arrays):
        add(job, {name: array[: 2 - job.done] for name, array in arrays.items()})
        job.flush()
        if job.done == 2:
            raise KeyboardInterrupt

    with mock.patch.object(pieces.Pieces, "add", add_two), suppress(KeyboardInterrupt):
        yield


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    folder = RELEASES / ef.__version__
    if folder.exists():
        sys.exit(f"{folder} is pinned already, and a release never changes.")
    (folder / "stored").mkdir(parents=True)
    with chdir(folder / "stored"):
        record = {"stored": store()}
    record |= {"signatures": signatures(), "flags": flags(), "results": results()}
    record |= {"json": {line: json_keys(line) for line in COMMANDS}}
    record |= {"examples": sorted(path.name for path in EXAMPLES.iterdir())}
    for name, content in record.items():
        rows = content.items() if isinstance(content, dict) else ()
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rows)
        text = f"{{\n{lines}\n}}" if lines else json.dumps(content)
        (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")
