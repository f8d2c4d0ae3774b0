"""PyFactorGraph's files as datasets, on a graph that is small enough to check by eye."""

import gzip

import numpy as np
import pytest

import workbench
from workbench import InputError

NOISE = "0.04 0 0 0.04 0 0.0001"
# A drives east and turns north. B stands still. The factors' stamps are a little after their poses'.
GRAPH = f"""\
VERTEX_SE2 10 A9 0 0 0
VERTEX_SE2 11 A10 3 0 1.5708
VERTEX_SE2 12 A11 3 4 1.5708
VERTEX_SE2 10 B0 6 0 3
VERTEX_SE2 11 B1 6 0 3
VERTEX_SE2 12 B2 6 0 3
VERTEX_XY L0 0 4
EDGE_SE2 11.1 A9 A10 3 0 1.5708 {NOISE}
EDGE_SE2 12.1 A10 A11 4 0 0 {NOISE}
EDGE_RANGE 10.1 A9 L0 4 0.01
EDGE_RANGE 11.1 A10 B1 3 0.01
EDGE_RANGE 12.1 B2 A11 5 0.01
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **arguments):
        (tmp_path / "run.pyfg").write_text(text)
        return workbench.load(tmp_path / "run.pyfg", **arguments)

    return load


def rows(table):
    return table.to_numpy().tolist()


def has_warning(dataset, words):
    return any(words in warning for warning in dataset.warnings)


def test_a_graph_is_a_dataset(load):
    dataset = load(GRAPH)
    tables = dataset.tables
    assert (dataset.name, dataset.problem.name, dataset.model.sigma) == ("run", "cooperative", pytest.approx(0.1))
    assert rows(tables["ranges"]) == [[10.1, "A", "L0", 4], [11.1, "A", "B", 3], [12.1, "B", "A", 5]]
    assert rows(tables["anchors"]) == [["L0", 0, 4]]
    assert rows(tables["odometry"]) == [[11.1, "A", 3, 0, 1.5708, 0.2, 0.01], [12.1, "A", 4, 0, 0, 0.2, 0.01]]
    assert rows(tables["start"]) == [["A", 10, 0, 0, 0], ["B", 10, 6, 0, 3]]
    assert rows(dataset.truth)[:4] == [["A", 10, 0, 0], ["A", 11, 3, 0], ["A", 12, 3, 4], ["B", 10, 6, 0]]
    assert has_warning(dataset, "start at their first true pose: A, B")


def test_the_order_of_rows_and_the_form_of_the_file_do_not_matter(load, tmp_path):
    text = "# a comment\r\n\r\n" + "\r\n".join(reversed(GRAPH.replace(" ", "\t").splitlines()))
    (tmp_path / "run.pyfg.gz").write_bytes(gzip.compress(text.encode("utf-8-sig")))
    dataset = workbench.load(tmp_path / "run.pyfg.gz")
    for name, table in load(GRAPH).tables.items():
        assert sorted(rows(dataset.tables[name])) == sorted(rows(table))


def test_priors_come_before_the_truth(load):
    dataset = load(GRAPH + f"VERTEX_SE2:PRIOR 0 A10 3.1 0.1 1.5 {NOISE}\nVERTEX_XY:PRIOR 0 L0 0.2 4.2 1 0 1\n")
    assert rows(dataset.tables["start"]) == [["A", 11, 3.1, 0.1, 1.5], ["B", 10, 6, 0, 3]]
    assert rows(dataset.tables["anchors"]) == [["L0", 0.2, 4.2]]
    assert has_warning(dataset, "first true pose: B")


def test_the_users_values_and_tables_come_first(load, tmp_path):
    (tmp_path / "mine.csv").write_text("track,time,x,y,heading\nA,10,0.5,0,0\n")
    dataset = load(GRAPH.replace(" 0.01\n", " 0\n"), model={"sigma": 2}, tables={"start": tmp_path / "mine.csv"})
    assert dataset.model.sigma == 2
    assert rows(dataset.tables["start"]) == [["A", 10, 0.5, 0, 0]]
    assert not has_warning(dataset, "first true pose")


def test_factors_without_real_stamps_get_their_poses_times(load):
    dataset = load(GRAPH.replace("10.1", "0").replace("11.1", "0").replace("12.1", "0"))
    assert dataset.tables["ranges"]["time"].tolist() == [10, 11, 12]
    assert dataset.tables["odometry"]["time"].tolist() == [11, 12]
    assert has_warning(dataset, "do not agree with their poses'")


def test_a_factor_with_a_blank_stamp_gets_its_poses_time(load):
    dataset = load(GRAPH.replace("12.1", "nan"))
    assert dataset.tables["ranges"]["time"].tolist() == [10.1, 11.1, 12]


def test_a_missing_move_is_lost_and_no_standstill(load):
    more = f"VERTEX_SE2 13 A12 3 5 1.5708\nVERTEX_SE2 14 A13 3 6 1.5708\nEDGE_SE2 14 A12 A13 1 0 0 {NOISE}\n"
    dataset = load(GRAPH + more)
    assert dataset.observations.odometry.lost.tolist() == [False, False, True, False]
    assert has_warning(dataset, "no EDGE_SE2 leads to 1 of the poses")


def test_noise_that_the_model_cannot_hold_is_named(load):
    dataset = load(GRAPH.replace("L0 4 0.01", "L0 4 0.1").replace(NOISE, "0.01 0 0 0.07 0 0.0001"))
    assert dataset.model.sigma == pytest.approx(0.2)
    assert np.allclose(dataset.tables["odometry"]["sigma"], 0.2)
    assert has_warning(dataset, "of 0.1 to 0.316, are replaced by one: 0.2")
    assert has_warning(dataset, "variances in x and y are averaged")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("VERTEX_SE3:QUAT 0 C0 0 0 0 0 0 0 1", "three dimensions"),
        ("EDGE_SE2_XY 10 A9 L0 0 4 1 0 1", "measures a landmark's position"),
        (f"EDGE_SE2 12 A9 A11 3 4 0 {NOISE}", "loop closure from 'A9'"),
        (f"EDGE_SE2 11 A10 B1 0 -3 0 {NOISE}", "loop closure from 'A10'"),
        (f"EDGE_SE2 11 A9 A10 2 0 0 {NOISE}", "second move to 'A10'"),
        ("EDGE_RANGE 12 A9 B2 6 0.01", "a pose of another time"),
        ("EDGE_RANGE 12 A11 L1 6 0.01", "declares 'L1'"),
        ("EDGE_RANGE 12 A11 L0 3 -1", "variance -1.0 is negative"),
        ("EDGE_RANGE 12 A11 L0 three 1", "three"),
        ("EDGE_RANGE A11 L0 3 1", "has 4 values, and needs 5: time, a, b, range, variance"),
        ("EDGE_RANG 12 A11 L0 3 1", "EDGE_RANGE"),
        ("VERTEX_XY L0 1 1", "declared twice"),
        ("VERTEX_SE2 11 A12 3 4 0", "earlier than its robot's previous one"),
        ("VERTEX_SE2 12 17 3 4 0", "its robot's and a number"),
    ],
)
def test_what_cannot_be_used_is_refused_by_its_row(load, row, cause):
    with pytest.raises(InputError, match=rf"run\.pyfg, row 13\b.*{cause}"):
        load(GRAPH + row)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no VERTEX_SE2"),
        (GRAPH.replace("SE2 11 ", "SE2 10 ").replace("SE2 12 ", "SE2 10 "), "poses all have one time"),
        (GRAPH.partition("EDGE_RANGE")[0], "no EDGE_RANGE"),
        (GRAPH.replace(" 0.01\n", " 0\n"), "no variance; set sigma"),
    ],
)
def test_a_graph_that_lacks_something_says_what(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_a_graph_is_tracked_and_scored(tmp_path):
    path = tmp_path / "run.pyfg"
    path.write_text(GRAPH)
    run = workbench.track(path, "coop-ekf")
    assert workbench.score(run, path)["median_error"] < 0.5
