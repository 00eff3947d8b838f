import networkx as nx
import pytest

import tailwave as tw
from tailwave.engine.diagram.graphfile import to_json
from tailwave.graphs.link import LINKS


@pytest.mark.parametrize("name", LINKS)
def test_a_link_comes_back_the_same(name):
    graph = tw.link(name)
    assert to_json(tw.Graph.from_networkx(graph.to_networkx())) == to_json(graph)


def test_open_ports_and_parallel_wires_come_back():
    graph = tw.Graph("square", "Notes.")
    x = graph.input("drive")
    graph.input("unused")
    graph.output(tw.Multiply()(x, x), "power")
    net = graph.to_networkx()
    assert list(net.edges(keys=True, data=True)) == [
        ("in", "multiply", port, {"output": "drive", "input": port}) for port in ("x1", "x2")
    ]
    assert to_json(tw.Graph.from_networkx(net)) == to_json(graph)


def test_editing_the_copy_leaves_the_graph():
    graph = tw.link("rls-diversity")
    before, net = to_json(graph), graph.to_networkx()
    assert list(net) == list(graph.blocks)
    net.nodes["branch_1"]["block"].add(tw.Gain())
    net.clear()
    assert to_json(graph) == before


def test_edges_need_not_name_their_ports():
    net = nx.DiGraph([(0, "sum"), (1, "sum", {"input": "x1"})])
    nx.set_node_attributes(net, {0: tw.Constant(value=2), 1: tw.Constant(value=3), "sum": tw.Add()}, "block")
    graph = tw.Graph.from_networkx(net)
    assert graph.sources("sum") == {"x1": ("1", "y"), "x2": ("0", "y")}
    assert tw.simulate(graph, 1).probe("sum").samples == [5]


def wired(*edges, block=tw.Gain()):  # noqa: B008
    net = nx.MultiDiGraph(edges)
    nx.set_node_attributes(net, dict.fromkeys(net, block), "block")
    return net


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (nx.Graph(), "from a Graph. Give a networkx DiGraph"),
        (wired(("a", "b"), block=None), "node 'a' has block=None"),
        (wired(("a", "b"), ("a", "b")), "block 'b' has no open input"),
        (wired(("a", "b", {"input": "z"})), "block 'b' has no input 'z'"),
        (wired(("a", "b", {"output": "z"})), "block 'a' has no output 'z'"),
    ],
)
def test_what_is_no_diagram_is_refused(net, message):
    with pytest.raises(tw.TailwaveError, match=message):
        tw.Graph.from_networkx(net)
