import numpy as np
import pytest
from matplotlib.figure import Figure
from support.models import AGE_GROUPS, flu

import epifate as ef


@pytest.fixture
def ax():
    return Figure().add_subplot()


def marks(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_tree_joins_each_case_to_its_infector(ax):
    cases = ef.line_list(flu(population=AGE_GROUPS, introductions=6), seed=1, until=20)
    assert ef.plot.transmission_tree(cases, ax=ax) is ax
    assert {name: len(xy) for name, xy in marks(ax).items()} == cases.group.value_counts().to_dict()
    dots = {tuple(dot) for xy in marks(ax).values() for dot in xy}
    assert len({height for _, height in dots}) == len(cases)
    paths = ax.collections[0].get_segments()
    assert all(tuple(path[0]) in dots and tuple(path[-1]) in dots for path in paths)
    wanted = zip(cases.time[cases.infector[6:]], cases.time[6:], strict=True)
    assert {(path[0, 0], path[-1, 0]) for path in paths} == set(wanted)


def test_the_coupling_marks_its_ghosts(ax):
    births = ef.couple(flu(30, introductions=5), 80, seed=1)
    drawn = marks(ef.plot.coupling(births, ax=ax))
    assert drawn["Ghost"][:, 0].tolist() == births.time[births.ghost].tolist()
    assert drawn["First ghost"][0, 0] == drawn["Ghost"][0, 0]
    with pytest.raises(ef.InputError, match="`couple` returns"):
        ef.plot.coupling(births.drop(columns="ghost"))


def test_the_infected_lie_below_the_pressure_and_the_others_above(ax):
    drawn = marks(ef.plot.sellke(flu(60, introductions=5), seed=1, ax=ax))
    thresholds = np.r_[drawn["Infected"], drawn["Escaped"]][:, 1]
    assert np.sum(thresholds < drawn["Pressure"][:, 1]) == len(drawn["Infected"]) > 0
