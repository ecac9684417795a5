"""Contact matrices and given graphs, as users hand them over."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.models import epidemic, flu

import epifate as ef

GROUPS = {"young": 100, "old": 300}
MATRIX = pd.DataFrame([[8, 3], [1, 5]], index=list(GROUPS), columns=list(GROUPS))


def test_a_labelled_matrix_is_matched_by_label():
    shuffled = ef.Population(groups=GROUPS, contacts=MATRIX.iloc[::-1])
    assert shuffled == ef.Population(groups=GROUPS, contacts=MATRIX.values)
    with pytest.raises(ef.InputError, match=r"'olds' is not in `groups`. Did you mean 'old'"):
        ef.Population(
            groups=GROUPS, contacts=MATRIX.rename(index={"old": "olds"}, columns={"old": "olds"})
        )


def test_a_transposed_matrix_is_pointed_out_and_used_as_given():
    with pytest.warns(ef.DataWarning, match=r"not reciprocal.*transpose balances far better"):
        assert ef.Population(groups=GROUPS, contacts=MATRIX.T).contacts == ((8, 1), (3, 5))


def test_reciprocal_averages_the_two_counts():
    balanced = ef.Population(groups=GROUPS, contacts=MATRIX.T, reciprocal=True)
    assert balanced.effective_contacts == pytest.approx(np.array([[8, 5], [5 / 3, 5]]))


def test_one_group_is_a_uniform_population():
    one = flu(population={"groups": {"everyone": 100}, "contacts": [[7]]})
    assert ef.final_size_pmf(one) == pytest.approx(ef.final_size_pmf(flu(100)))


def test_each_form_of_a_graph_gives_the_same_one(tmp_path):
    pairs = [(0, 1), (1, 2), (2, 3), (0, 2)]
    (path := tmp_path / "edges.csv").write_text("from,to\n0,1\n1,2\n2,3\n0,2\n")
    graph = nx.Graph(pairs)
    both_ways = pairs + [pair[::-1] for pair in pairs]
    forms = [
        path,
        graph,
        sparse.csr_array(nx.to_numpy_array(graph)),
        both_ways,
        pd.DataFrame(pairs),
    ]
    assert all(ef.Population(edges=form) == ef.Population(edges=pairs) for form in forms)


def test_loops_go_and_repeated_edges_add_their_weights():
    with pytest.warns(ef.DataWarning, match=r"left out: found 1.*sum of its weights"):
        graph = ef.Population(edges=[("a", "b", 1), ("a", "b", 2), ("c", "c", 1)]).edges
    assert (graph.people, graph.weights.tolist()) == (3, [3])


def test_r0_sets_the_rate_on_an_edge():
    assert ef.r0(
        flu(population={"size": 100, "degrees": ef.PowerLaw(exponent=2, cutoff=30)})
    ) == pytest.approx(2)
    with pytest.raises(ef.InputError, match="wanted less than 2"):
        flu(population={"size": 100, "degrees": 3}, r0=2.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"population": {"groups": GROUPS, "contacts": MATRIX, "degrees": 3}},
            "only one of the two",
        ),
        ({"population": {"size": 9, "degrees": 5}, "dispersion": 0.5}, "disease.dispersion"),
        ({"population": {"edges": nx.DiGraph([(0, 1)])}}, "directed"),
        ({"population": {"groups": GROUPS, "contacts": [[1, 2]]}}, "wanted 2 of length 2"),
    ],
)
def test_what_cannot_go_together_is_refused(keys, words):
    with pytest.raises(ef.InputError, match=words):
        epidemic(r0=2, infectious=5, **keys)
