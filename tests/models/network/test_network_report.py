import io

import networkx as nx
import numpy as np
import pytest

import raydist
from raydist.models import kind_of
from raydist.models.network.figures import draw_network
from raydist.models.network.findings import network_tables

ODD = [(r"$\frac{a$", "<b>", 0.01), (r"$\frac{a$", "<b>", 0.02), ("<b>", "t", 0.001), ("t", "t", 0.5), ("x", "y", 1)]


def summary_of(links, terminals, q=None):
    model = raydist.NetworkModel(links, terminals, q)
    return raydist.run(model, rel_error=0.2, seed=1, backend="inline").to_dict()


def test_names_stay_text_in_the_tables_and_the_drawing():
    summary = summary_of(ODD, [ODD[0][0], "t"])
    (_, link_header, link_rows), (_, _, cut_rows) = network_tables(summary)
    assert link_rows[0][:2] == ["<b> - t [2]", "0.001"] and len(link_rows[0]) == len(link_header)
    assert [row[0] for row in cut_rows] == ["<b> - t [2]", f"{ODD[0][0]} - <b> [0], {ODD[0][0]} - <b> [1]"]
    figure = draw_network(summary)
    figure.savefig(io.BytesIO(), format="svg")  # as mathtext, the first name would not parse
    assert {text.get_text() for text in figure.axes[0].texts} == {ODD[0][0], "<b>", "t", "x", "y"}


@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.star_graph(6), nx.grid_2d_graph(23, 23)], ids=len)
def test_every_link_is_drawn_with_a_length(graph):
    summary = summary_of(graph, "all", 0.3)
    segments = draw_network(summary).axes[0].collections[0].get_segments()
    assert len(segments) == len(graph.edges)
    assert all(0.3 < np.linalg.norm(stop - start) < 4 for start, stop in segments)
    assert len(network_tables(summary)[0][2]) == min(len(graph.edges), 50)


def test_a_result_without_a_network_has_no_tables():
    assert kind_of({"confidence": 0.95}).tables({}) == []
