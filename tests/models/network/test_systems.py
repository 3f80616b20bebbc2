"""Failing nodes, demands and the proposal of gs-is, against every state of small networks."""

import itertools
from collections import Counter
from functools import cache

import networkx as nx
import numpy as np
import pytest
from network_support import ladder, ladder_fails, random_network
from scipy import stats
from support import assert_near

import raydist
from raydist import NetworkModel
from raydist.core import Event
from raydist.errors import InputError
from raydist.models.network import steps
from raydist.models.network.cuts import listed
from raydist.models.network.graph import Graph
from raydist.models.network.planes import planes_of
from raydist.models.network.repairs import RepairModel
from raydist.models.network.search import CutSearch

KINDS = ["links", "nodes", "demand", "both"]
CAPACITIES = {"sa": 5, "sb": 4, "sc": 3, "ab": 2, "bc": 2, "at": 3, "bt": 4, "ct": 5, "ac": 1}
MESH = [(*ends, 1e-4, capacity) for ends, capacity in CAPACITIES.items()]
JOINS = [(k, (k + 1) % 14, 1 - 1e-9) for k in range(14)]  # they hardly ever work, but keep paths from being merged


def run(model, **settings):
    return raydist.run(model, **{"backend": "inline", "seed": 1, "rel_error": 0.03, **settings}).to_dict()


@cache
def case(kind, seed):
    """A model, the failure probability of each component, every state, and whether it is down."""
    rng, (links, terminals) = np.random.default_rng(seed), random_network(seed)
    terminals = terminals[: 3 if kind in ("links", "nodes") else 2]
    ends = [*(link[:2] for link in links[:5] + links[8:]), (0, 5), (5, 2)]  # with two links in series
    q = [*(link[2] for link in links[:5] + links[8:]), 0.02, 0.003]
    capacities = rng.integers(1, 5, len(ends)) / 10
    nodes = {k: 10 ** rng.uniform(-3, -1) for k in range(6) if k not in terminals and kind in ("nodes", "both")}
    nodes = dict(list(nodes.items())[-2:])

    def carried(state):
        graph = nx.Graph()
        graph.add_nodes_from(range(6))
        lost = {node for node, is_down in zip(nodes, state[len(ends) :], strict=True) if is_down}
        for (a, b), capacity, is_down, chance in zip(ends, capacities, state, q, strict=False):
            if not is_down and chance < 1 and a != b and not {a, b} & lost:
                graph.add_edge(
                    a, b, capacity=round(10 * capacity) + graph.get_edge_data(a, b, {"capacity": 0})["capacity"]
                )
        if kind in ("demand", "both"):
            return nx.maximum_flow_value(graph, *terminals, flow_func=nx.flow.edmonds_karp)
        return int(nx.node_connected_component(graph, terminals[0]).issuperset(terminals))

    states = np.array(list(itertools.product([False, True], repeat=len(ends) + len(nodes))))
    flows = np.array([carried(state) for state in states])
    needed = max(flows[0] // 2, 1)
    rows = [(*pair, chance, capacity) for pair, chance, capacity in zip(ends, q, capacities, strict=True)]
    demand = needed / 10 if kind in ("demand", "both") else None
    model = NetworkModel(
        rows, terminals, node_failure_probability=nodes or None, demand=demand, reverse_links="parallel"
    )
    order = [name for name in dict.fromkeys(itertools.chain(*ends)) if name in nodes]
    assert order == list(nodes)
    return model, np.array([*q, *nodes.values()]), states, flows < needed


def law(q, states, is_down, level=1.0):
    return np.where(states, q**level, 1 - q**level).prod(axis=1) * is_down


def codes(down):
    return down @ (1 << np.arange(down.shape[1]))[::-1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS[1:])
def test_scores_cuts_and_critical_components(kind, seed):
    model, q, _, is_down = case(kind, seed)
    times = model.draw(300, np.random.default_rng(seed)) * 4
    expected = [
        min(t for t in [0.0, *row, np.inf] if t == np.inf or not is_down[codes(row[None] > t)[0]]) for row in times
    ]
    assert model.score(times).tolist() == expected
    times = times[model.score(times) > 1]
    values, down = model.values(times), times > 1
    critical = np.hstack([values["critical"], values.get("node_critical", np.empty((len(times), 0)))])
    for k in np.flatnonzero(q < 1):
        assert np.array_equal(critical[:, k], ~is_down[codes(down & (np.arange(len(q)) != k))])
    cuts = listed(model.system.cuts(planes_of(down)))
    assert len(cuts) == len(down) > 20
    for cut, row in zip(cuts, down, strict=True):
        assert row[list(cut)].all() and is_down[codes(np.isin(range(len(q)), cut)[None])[0]]


@pytest.mark.parametrize("kernel", range(3))
@pytest.mark.parametrize("kind", KINDS[1:])
def test_kernels_keep_the_conditional_distribution(kind, kernel):
    (model, q, states, is_down), rng, level = case(kind, 0), np.random.default_rng(0), 0.3
    times = model.draw(30_000, rng)
    scores = model.score(times)
    times, scores = times[scores > level], scores[scores > level]
    for _ in range(3):
        list(model.kernels().values())[kernel].move(times, scores, Event(">", level), rng, 0.4)
    assert np.array_equal(scores, model.score(times))
    expected = law(q, states, is_down, level)
    expected *= len(times) / expected.sum()
    counts, big = np.bincount(codes(times > level), minlength=len(states)), expected >= 10
    assert stats.chisquare(*(np.append(x[big], x[~big].sum()) for x in (counts, expected))).pvalue > 1e-4


@pytest.mark.parametrize("method", ["gs", "gs-is"])
@pytest.mark.parametrize(("kind", "seed"), [*zip(KINDS, [1, 2, 0, 1], strict=True), ("links", 0), ("nodes", 1)])
def test_runs_agree_with_enumeration(kind, seed, method):
    model, q, states, is_down = case(kind, seed)
    chances, result = law(q, states, is_down), run(model, method=method, rel_error=0.003 if method == "gs-is" else 0.05)
    assert result["method"] == method
    assert_near(result["probability"], chances.sum())
    network = result["network"]
    for part, truth in zip(network["links"] + network.get("nodes", []), chances @ states / chances.sum(), strict=True):
        assert abs(part["down_given_event"]["estimate"] - truth) <= 4 * part["down_given_event"]["std_error"] + 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_the_proposal_is_unbiased_with_only_one_cut_listed(kind):
    model, q, states, is_down = case(kind, 0)
    # Likelier failures, so that even the largest weights turn up in this many draws.
    model, q = RepairModel(model.system.network._replace(rates=0.4 * model.system.rates)), q**0.4
    rng, cut = np.random.default_rng(0), model.merged_model.known_cuts().likeliest()
    proposal = model.proposal_of({"members": cut, "sizes": [len(cut)], "level": [0.4]})
    drawn = proposal.draw(60_000, rng)
    times, scores, _ = model.from_proposal(drawn, rng)
    weighted = (np.exp(proposal.log_weights(drawn)) * (scores > 1))[:, None] * np.c_[np.ones(len(times)), times > 1]
    truths = law(q, states, is_down) @ np.c_[np.ones(len(states)), states]
    is_common = np.count_nonzero(weighted, axis=0) > 100
    errors = weighted.std(axis=0) / len(times) ** 0.5
    assert np.all(np.abs(weighted.mean(axis=0) - truths)[is_common] <= 4 * errors[is_common])
    assert errors[0] < 0.05 * truths[0]


def test_a_rare_cut_that_is_not_listed_still_counts():
    model, rng = NetworkModel(nx.grid_2d_graph(6, 6), [(0, 0), (5, 5)], 1e-6), np.random.default_rng(0)
    cut, level = model.merged_model.known_cuts().likeliest(), CutSearch(model.merged_model.system, rng).level
    proposal = model.proposal_of({"members": cut, "sizes": [len(cut)], "level": [level]})
    drawn = proposal.draw(50_000, rng)
    weights = np.exp(proposal.log_weights(drawn)) * (model.merged_model.score(drawn) > 1)
    assert weights.mean() == pytest.approx(2e-12, rel=0.15, abs=0)  # the listed cut is half of it


def test_the_pilots_table_shows_its_searches_and_its_list_of_cuts():
    choice = run(NetworkModel(MESH, ["s", "t"]), method="auto")["choice"]
    assert [(row["name"], row["outcome"]) for row in choice["searches"]] == [
        ("cuts", "found"),
        ("splitting on the merged network", "found"),
    ]
    assert [row["name"] for row in choice["trials"]] == [choice["chosen"]] == ["importance sampling from cuts"]


@pytest.mark.parametrize(
    ("links", "q", "objection", "truth"),
    [
        ([("s", "a"), ("a", "t")], 0.6, "too likely", 0.84),
        ([("s", "a"), ("b", "t")], 0.1, "certain", 1),
        ([(end, k) for end in "st" for k in range(14)] + JOINS, 0.1, "too many cuts", 0.19**14),
    ],
)
def test_splitting_runs_where_a_list_of_cuts_does_not_pay(links, q, objection, truth):
    result = run(NetworkModel(links, ["s", "t"], q), method="gs-is", rel_error=0.1)
    assert result["method"] == "gs" and objection in result["choice"]["trials"][0]["objection"]
    assert any(row["code"] == "importance_rejected" and objection in row["message"] for row in result["warnings"])
    assert_near(result["probability"], truth)


def test_cuts_that_the_search_misses_are_found_by_the_test_on_states_of_gs(monkeypatch):
    """The search is blind to one of two equal cuts, and so believes its list whole."""
    seen = steps.sightings
    monkeypatch.setattr(steps, "sightings", lambda *given: Counter({x: n for x, n in seen(*given).items() if 0 in x}))
    monkeypatch.setattr(Graph, "sure_cuts", lambda self: [])
    result = run(NetworkModel(nx.complete_graph(4), [0, 3], 1e-4), method="auto", rel_error=0.01, max_calls=10**6)
    assert result["method"] == "gs-is" and result["replicates"] < 3000
    assert_near(result["probability"], 2e-12 + 2e-16)


def test_a_demand_and_its_flow():
    result = raydist.run(
        NetworkModel(MESH, ["s", "t"], demand=5), {"flow": "flow"}, method="auto", backend="inline", seed=1
    )
    assert_near(result.to_dict()["probability"], 4.000399869986001e-08)
    # Two links of the three at either terminal fail, and leave 3 or 4.
    assert_near(result.to_dict()["expectations"]["flow"], 3.5)
    assert "the flow between the terminals is below 5" in str(result)
    assert [link["capacity"] for link in result.to_dict()["network"]["links"]] == [link[3] for link in MESH]


def test_nodes_are_ranked_with_the_links():
    result = run(NetworkModel(MESH, ["s", "t"], node_failure_probability=2e-4), method="auto")
    assert_near(result["probability"], 4.5989200240121256e-11)
    assert [node["name"] for node in result["network"]["nodes"]] == ["a", "b", "c"]
    assert result["network"]["cuts"][0]["nodes"] == [0, 1, 2]
    assert any(line.startswith("  node ") for line in result["remarks"][:4])


@pytest.mark.parametrize("method", ["gs", "auto"])
def test_a_demand_that_is_never_met_gives_exactly_one(method):
    result = run(NetworkModel(MESH, ["s", "t"], demand=12.5), method=method)
    assert result["probability"]["estimate"] == 1 and "carries only 12," in result["remarks"][-1]


def test_decimal_capacities_that_just_meet_the_demand():
    links = [("s", "t", 0.01, capacity) for capacity in (0.1, 0.7)] + [("s", "t", 0.01, "inf")]
    assert_near(run(NetworkModel(links, ["s", "t"], demand=0.8))["probability"], 0.01 * (1 - 0.99**2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": 0}, "demand: 0 cannot"),
        ({"demand": "5 MW"}, "is not a demand"),
        ({"demand": 1, "terminals": "all"}, "between two terminals"),
        ({"demand": 1, "links": [("s", "t", 0.1)]}, "needs the capacity of each link"),
        ({"demand": 1, "links": [("s", "t", 0.1, -1)]}, "row 0: -1 is not a capacity"),
        ({"demand": 1, "links": [("s", "t", 0.1, "1,000")]}, "thousands or decimals"),
        ({"node_failure_probability": 0.1, "terminals": "all"}, "every node is one"),
        ({"node_failure_probability": {"A": 0.1}}, "no node 'A'. Did you mean 'a'"),
        ({"node_failure_probability": {"a": 2}}, "node_failure_probability, 'a': the probability 2"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        NetworkModel(**{"links": MESH, "terminals": ["s", "t"], **keys})


@pytest.mark.parametrize(("method", "rungs"), [("auto", 160), pytest.param("gs", 500, marks=pytest.mark.slow)])
def test_a_long_ladder_with_one_weak_cut(method, rungs):
    q, weak = 1e-6, 1e-4
    model = NetworkModel(ladder(rungs, q, weak), [0, 2 * rungs - 1])
    result = run(model, method=method, rel_error=0.01 if method == "auto" else 0.1)
    assert_near(result["probability"], ladder_fails(rungs, q, weak))
