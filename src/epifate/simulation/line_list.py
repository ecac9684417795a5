"""Who infected whom, and when, in one run."""

from typing import Any, cast

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import pd
from epifate.errors import InputError, NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, model_of_run, require_model
from epifate.models.provenance import provenance
from epifate.simulation.engines import cases
from epifate.simulation.engines.choice import engines_of
from epifate.simulation.engines.engine import Request, new_stop_flag
from epifate.simulation.engines.households import runs as households
from epifate.simulation.engines.scheduling import ScheduledEngine
from epifate.simulation.running.experiment import checked_seed, checked_until
from epifate.simulation.running.pool import Pool

MOST_CASES = 20_000_000


def line_list(model: Model, seed: int | None = None, until: float | None = None) -> "pd.DataFrame":
    """One outbreak, a row for each case infected by `until`, in order of infection.

    It has the `time` of infection, the `infector` (missing for an introduction) and the
    `generation` (0 for an introduction). Where they apply, it also has `onset`, `removal`,
    `group`, `person`, `degree`, `vaccinated`, `isolated`, `imported`, the time of each outcome
    under its name, and the `date`.

    Among households it has the `household`, its `household_size`, and whether the case was infected
    `at_home`. With quarantine, it has whether the household was then `quarantined`, and the time at
    which the case was `found`, if that sent its household into quarantine.
    """
    seed, end = checked_seed(seed), checked_until(require_model(model).clock.time_of(until))
    model = model_of_run(model, seed, 0)[0]
    engine = with_individuals(model)
    too_long = InputError(
        f"found an outbreak of more than {MOST_CASES:,} cases, wanted at most that in a line list. "
        "Lower the size, or give `until`",
        "population",
    )
    if engine.likely_cases(end) > MOST_CASES:
        raise too_long
    engine.check(end)
    records = recorded(engine, seed, end, min(model.people, MOST_CASES + 1))
    if len(records) > MOST_CASES:
        raise too_long
    return as_table(model, records, seed)


def with_individuals(model: Model) -> ScheduledEngine:
    if (engine := engines_of(model).one_by_one) is None:
        raise NoAnswer(
            f"A {model.kind} model counts people, and does not say who infects whom. "
            "`simulate` gives its counts over time."
        )
    return engine(model)


def recorded(engine: ScheduledEngine, seed: int, until: float, most: int) -> Floats:
    """The records of run 0. It runs on a thread, so that this one can hear Ctrl-C."""

    def run(stop: Ints) -> Floats:
        return engine.cases(Request(seed, 0, np.zeros(0), until, np.zeros(0, np.int64), stop), most)

    # Stopped at once, this only compiles.
    run(np.ones_like(new_stop_flag()))
    return Pool().one(run)


def as_table(model: Model, records: Floats, seed: int) -> "pd.DataFrame":
    time, infector = records[:, cases.TIME], records[:, cases.INFECTOR].astype(np.int64)
    columns: dict[str, Any] = {
        "time": time,
        "infector": pd.arrays.IntegerArray(infector, infector < 0),
        "generation": _generations(infector),
    }
    if "removed" in model.variables:
        columns |= {"onset": records[:, cases.ONSET], "removal": records[:, cases.REMOVAL]}
        columns |= {"onset": time, "removal": time + model.generation} if model.generation else {}
    columns |= _details(cast(Epidemic, model.limit), records)
    if model.start_date:
        columns["date"] = model.clock.labels(time)["date"][1]
    table = pd.DataFrame(columns).rename_axis("case")
    table.attrs = provenance(model, seed)
    return table


def _details(model: Epidemic, records: Floats) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    place = records[:, cases.PLACE].astype(np.int64)
    if labels := model.population.group_labels:
        columns["group"] = pd.Categorical.from_codes(place, labels)
    if graph := model.population.edges:
        columns["person"] = pd.array([graph.label(person) for person in place.tolist()])
        columns["degree"] = np.r_[graph.degrees, 0][np.minimum(place, graph.people)]
    elif model.network:
        columns["degree"] = place
    if model.households:
        columns["household"] = place
        columns["household_size"] = records[:, households.HOUSEHOLD_SIZE].astype(np.int64)
        columns["at_home"] = records[:, households.AT_HOME] != 0
    if model.quarantine:
        columns["quarantined"] = records[:, households.QUARANTINED] != 0
        columns["found"] = records[:, households.FOUND]
    if model.vaccination:
        columns["vaccinated"] = records[:, cases.VACCINATED] != 0
    if any(each.isolation for each in model.interventions):
        columns["isolated"] = records[:, cases.ISOLATED] != 0
    if model.imports_until:
        columns["imported"] = (records[:, cases.INFECTOR] < 0) & (records[:, cases.TIME] > 0)
    for k, branch in enumerate(model.outcome_tree[: records.shape[1] - cases.COLUMNS]):
        is_taken = branch.name in ("infector", "generation", *columns)
        columns["outcome_" * is_taken + branch.name] = records[:, cases.COLUMNS + k]
    return columns


def _generations(infector: Ints) -> Ints:
    """The depth of each case in the tree, by jumping twice as far toward the root each round."""
    depth = (infector >= 0).astype(np.int64)
    ancestor = np.where(infector >= 0, infector, np.arange(infector.size))
    while (further := depth[ancestor]).any():
        depth += further
        ancestor = ancestor[ancestor]
    return depth
