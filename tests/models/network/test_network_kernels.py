import networkx as nx
import numpy as np
import pytest
from network_support import failing_states, is_down, random_network
from scipy import stats

from raydist.core import Event
from raydist.models.network.model import NetworkModel
from raydist.models.network.planes import random_planes, unpacked

KERNELS = ["blocks", "reversible-blocks", "gibbs"]
LEVEL = 0.2


def exact_sample(links, terminals, n, rng):
    """Repair times given that the network is down at LEVEL, and the law of the links that are down then."""
    states, chances = failing_states(links, terminals, LEVEL)
    chances /= chances.sum()
    down = states[rng.choice(len(states), n, p=chances)]
    q = np.array([link[2] for link in links])
    with np.errstate(divide="ignore", invalid="ignore"):
        tails = np.where(down, q**LEVEL * rng.random(down.shape), 1 - (1 - q**LEVEL) * rng.random(down.shape))
        times = np.where(q == 1, np.inf, np.where(q == 0, 0.0, np.log(tails) / np.log(q)))
    return times, np.bincount(codes(states), chances, 2 ** len(links))


def codes(down):
    return down @ (1 << np.arange(down.shape[1]))


def assert_follows(down, law):
    counts, expected = np.bincount(codes(down), minlength=len(law)), law * len(down)
    assert not counts[law == 0].any()
    big = expected >= 10
    observed, expected = (np.append(x[big], x[~big].sum()) for x in (counts, expected))
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-4


def slow_score(links, terminals, times):
    return min(t for t in [0.0, *times] if t == np.inf or not is_down(links, terminals, times > t))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_keeps_the_conditional_distribution(kernel, seed):
    links, terminals = random_network(seed)
    model, rng = NetworkModel(links, terminals), np.random.default_rng(seed)
    times, law = exact_sample(links, terminals, 20_001, rng)
    scores = model.score(times)
    for _ in range(3):
        model.kernels()[kernel].move(times, scores, Event(">", LEVEL), rng, 1.0)
    assert np.array_equal(scores, model.score(times))
    assert_follows(times > LEVEL, law)
    # The times beyond the level are right too, or the next level would not be.
    states, chances = failing_states(links, terminals, 1.5 * LEVEL)
    assert_follows(times[scores > 1.5 * LEVEL] > 1.5 * LEVEL, np.bincount(codes(states), chances / chances.sum(), 1024))
    passing = chances.sum() / failing_states(links, terminals, LEVEL)[1].sum()
    assert stats.binomtest(int(np.sum(scores > 1.5 * LEVEL)), len(scores), passing).pvalue > 1e-4


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_gets_there_from_a_single_state(kernel, seed):
    links, terminals = random_network(seed)
    model, rng = NetworkModel(links, terminals), np.random.default_rng(seed)
    times, law = exact_sample(links, terminals, 3000, rng)
    times[:] = times[0]
    scores = model.score(times)
    for _ in range(100):  # with every node a terminal, blocks without jumps take some 80 moves to forget a cut
        model.kernels()[kernel].move(times, scores, Event(">", LEVEL), rng, 1.0)
    assert_follows(times > LEVEL, law)


@pytest.mark.parametrize("terminals", [[0, 2], [0, 1, 2, 3]])
def test_the_reversible_kernel_is_in_detailed_balance(terminals):
    links = [(0, 1, 0.01), (1, 2, 0.002), (2, 3, 0.03), (3, 0, 0.001), (1, 3, 0.05)]
    model, rng = NetworkModel(links, terminals), np.random.default_rng(1)
    times, _ = exact_sample(links, terminals, 200_000, rng)
    before = codes(times > LEVEL)
    model.kernels()["reversible-blocks"].move(times, model.score(times), Event(">", LEVEL), rng, 1.0)
    flows = np.bincount(32 * before + codes(times > LEVEL), minlength=1024).reshape(32, 32)
    pairs = np.triu(flows + flows.T >= 20, 1)
    statistic = ((flows - flows.T)[pairs] ** 2 / (flows + flows.T)[pairs]).sum()
    assert stats.chi2.sf(statistic, pairs.sum()) > 1e-4


@pytest.mark.parametrize("seed", range(9))
def test_scores_and_critical_links_match_a_plain_search(seed):
    rng = np.random.default_rng(seed)
    graph = [nx.grid_2d_graph(4, 5), nx.barabasi_albert_graph(18, 2, seed), nx.gnm_random_graph(16, 22, seed)][seed % 3]
    chances = rng.choice([0.0, 0.1, 0.3, 0.6, 1.0], len(graph.edges), p=[0.05, 0.4, 0.4, 0.1, 0.05])
    links = [(*ends, q) for ends, q in zip(graph.edges, chances, strict=True)]
    nodes = [node for node in graph if graph.degree[node]]
    terminals = [nodes[k] for k in rng.permutation(len(nodes))[: (2, 4, 99)[seed // 3]]]
    model = NetworkModel(links, terminals)
    times = model.draw(20, rng)
    assert model.score(times).tolist() == [slow_score(links, terminals, row) for row in times]
    for row, critical in zip(times > 1, model.values(times)["critical"], strict=True):
        repaired = (row & (np.arange(len(links)) != k) for k in range(len(links)))
        mends = [is_down(links, terminals, row) and not is_down(links, terminals, down) for down in repaired]
        assert critical.tolist() == (np.array(mends) & (chances < 1)).tolist()


def test_times_that_differ_only_in_double_precision_are_told_apart():
    model = NetworkModel([(0, 1, 0.1), (0, 1, 0.1), (1, 2, 0.1)], [0, 2])
    times = np.array([[1 + 3e-12, 1 + 2e-12, 1 + 1e-12], [1 + 1e-12, 5, 1 + 2e-12]])
    assert model.score(times).tolist() == [1 + 2e-12, 1 + 2e-12]


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_particle_exactly_on_the_level_stays_down(kernel):
    model, rng = NetworkModel([(0, 1, 1e-9), (1, 2, 1e-9)], [0, 2]), np.random.default_rng(0)
    times, scores = np.array([[0.9, 0.1]]), np.array([0.9])
    model.kernels()[kernel].move(times, scores, Event(">=", 0.9), rng, 1.0)
    assert scores[0] == times[0].max() > 0.9


def test_random_planes_have_their_chances_and_leave_the_padding_clear():
    chances, n = np.array([0, 0.001, 0.3, 0.5, 0.9, 1]), 100_001
    bits = unpacked(random_planes(chances, n, np.random.default_rng(0)))
    assert not bits[:, n:].any()
    assert np.all(np.abs(bits.sum(axis=1) - n * chances) <= 4 * np.sqrt(n * chances * (1 - chances)))


@pytest.mark.parametrize("seed", range(12))
def test_the_known_cuts_are_cuts_and_include_the_likeliest(seed):
    links, terminals = random_network(seed)
    known, q = NetworkModel(links, terminals).known_cuts(), np.array([link[2] for link in links])
    for cut in np.split(known.members, known.starts[1:]):
        assert is_down(links, terminals, np.isin(range(len(q)), cut) | (q == 1))
    likeliest = np.where(failing_states(links, terminals)[0], q, 1).prod(axis=1).max()
    assert q[list(known.likeliest())].prod() == pytest.approx(likeliest, rel=1e-9, abs=0)
