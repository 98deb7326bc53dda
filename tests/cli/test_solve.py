"""`geonet solve`, and the same solvers on NetworkX graphs."""

import gzip
import runpy

import networkx as nx
import pytest

from geonet import InfeasibleError, InputError, graphs

from ..town import ROOT, figures, refusal

TREE = (
    "Nodes 4\nEdges 3\nE 1 2 3\nE 3 2 1\nE 1 4 9\nEND\nSECTION Terminals\nTerminals "
    "3\nRootP 1\nTP 3 8\nTP 4 2"
)
PATH = "Nodes 7\n" + "\n".join(f"E {v} {v + 1}" for v in range(1, 7))
RING = "Nodes 3\nE 1 2 0\nE 2 3 0\nE 1 3 4"


def stp(tmp_path, body):
    text = f"33D32945 STP File\r\nSECTION Comment\nName “x”\nEND\nSECTION Graph\n{body}\nEND\nEOF\n"
    (tmp_path / "a.stp.gz").write_bytes(gzip.compress(text.encode()))
    return tmp_path / "a.stp.gz"


@pytest.mark.parametrize(
    ("body", "options", "expected"),
    [
        (
            TREE,
            [],
            {"problem": "pcst", "objective": 6, "vertices": [1, 2, 3], "edges": [[1, 2], [3, 2]]},
        ),
        (TREE + "\nT 4", ["--method", "branch-and-cut"], {"objective": 13}),
        (TREE, ["--problem", "fractional", "--fixed-cost", 4], {"objective": 1}),
        (
            TREE,
            ["--problem", "expanding-search"],
            {"objective": 58, "edges": [[1, 2], [2, 3], [1, 4]]},
        ),
        (
            "Nodes 3\nE 1 2\nE\t2\t3\nT 1 5\nT 2 -1e0\nT 3 2.5",
            [],
            {"problem": "mwcs", "objective": 6.5},
        ),
        ("Nodes 3\nA 1 2 2\nA 2 3 -5\nRoot 1", [], {"problem": "arborescence", "objective": -3}),
        (RING, ["--problem", "biconnect"], {"objective": 4, "edges": [[1, 3]], "uncovered": []}),
        (
            RING.replace("s 3", "s 4") + "\nE 3 4 0",
            ["--problem", "bridge-connect"],
            {"uncovered": [[3, 4]]},
        ),
        (PATH, ["--problem", "hide-and-seek", "--steps", 1], {"objective": 2}),
        (PATH, ["--problem", "pursuit", "--steps", 4], {"objective": 1}),
        (PATH, ["--problem", "patrol", "--period", 8], {"objective": 1}),
        (PATH, ["--problem", "timed-patrol", "--period", 2, "--steps", 1], {"objective": 2}),
    ],
)
def test_each_problem(tmp_path, body, options, expected):
    result = figures("solve", stp(tmp_path, body), *options)
    assert result | expected == result
    assert (result["status"], result["gap"], result["bound"]) == ("optimal", 0, result["objective"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E 3 2 1", "E 3 9 1", "line 9: vertices are whole numbers from 1 to 4"),
        ("E 3 2 1", "E 3 2 x", "line 9: 'E' takes 2 or 3 finite numbers"),
        ("E 3 2 1", "E 3 2 nan", "line 9"),
        ("E 3 2 1", "E 3 2 -1", "line 9: a cost cannot be negative"),
        ("E 3 2 1", "E 3 2", "line 9: --problem pcst needs a cost"),
        ("E 3 2 1\n", "", "line 7: 3 edges are declared but 2 listed"),
        ("TP 4 2", "TP 4 -2", "line 16: a prize cannot be negative"),
        ("TP 4 2", "Q 4", "line 16: 'q 4' is not STP"),
        ("Nodes 4", "Nodes 99999999999", "line 6, has 99,999,999,999 nodes"),
    ],
)
def test_a_malformed_file_gets_its_line_number(tmp_path, old, new, message):
    assert message in refusal("solve", stp(tmp_path, TREE.replace(old, new)))


def test_a_required_vertex_out_of_reach(tmp_path):
    assert "cannot be: 3" in refusal(
        "solve", stp(tmp_path, "Nodes 3\nE 1 2 1\nRootP 1\nT 3"), status=3
    )


@pytest.fixture
def graph():
    labelled = nx.Graph()
    labelled.add_weighted_edges_from([("plant", (0, 1), 3), ((0, 1), 7.5, 1), ("plant", "far", 9)])
    nx.set_node_attributes(labelled, {7.5: 8, "far": 2}, "prize")
    return labelled


def test_any_labels(graph):
    assert graphs.prize_collecting_tree(graph, root="plant").vertices == ["plant", (0, 1), 7.5]
    assert graphs.prize_collecting_tree(graph).vertices == [7.5]
    assert graphs.fractional_tree(graph, "plant", 4).objective == 1
    assert graphs.expanding_search(graph, "plant").edges[-1] == ("plant", "far")
    assert graphs.augment(graph, [(7.5, "far", 2), (7.5, "plant", 1)]).edges == [(7.5, "far")]
    assert graphs.arborescence(graph.to_directed(), "far", required=[7.5]).objective == 13
    blind = {node: [node] for node in graph}
    assert graphs.graph_search(graph, "hide-and-seek", steps=1, visibility=blind).objective == 2


def test_a_multigraph_gives_keys():
    graph = nx.MultiGraph([("a", "b", {"weight": 5}), ("a", "b", {"weight": 2})])
    assert graphs.prize_collecting_tree(graph, required="ab").edges == [("a", "b", 1)]


def test_mistakes_in_a_graph_are_named(graph):
    with pytest.raises(InputError, match="'nowhere' is not a node"):
        graphs.prize_collecting_tree(graph, root="nowhere")
    with pytest.raises(InputError, match="attribute 'lenght'"):
        graphs.prize_collecting_tree(graph, weight="lenght")
    graph.add_node("island")
    with pytest.raises(InfeasibleError, match="'island'"):
        graphs.prize_collecting_tree(graph, root="plant", required=["island"])


def test_the_service_area_example_is_one_piece_and_takes_losses_to_be_so():
    area, best = runpy.run_path(ROOT / "examples" / "service_area.py")["service_area"]()
    assert (area.union_all().geom_type, best.status) == ("Polygon", "optimal")
    assert area["profit"].min() < 0 < area["profit"].sum() == best.objective
