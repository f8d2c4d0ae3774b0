"""The Cell Tracking Challenge's lineages, with a table of cells."""

import pytest

import workbench
from workbench import InputError, WorkbenchWarning

# Cell 1 divides into 3 and 4. Cell 2 is hidden in frame 1, and comes back as 5. The last row is of no track.
CELLS = "frame,label,x,y\n0,1,10,10\n0,2,40,10\n1,1,11,10\n2,3,9,8\n2,4,14,12\n2,5,40,12\n2,0,25,30\n"
LINEAGE = "1 0 1 0\n2 0 0 0\n3 2 2 1\n4 2 2 1\n5 2 2 2\n"
LABELS = ["1", "2", "1", "3", "4", "2", ""]


@pytest.fixture
def dish(tmp_path):
    def write(cells=CELLS, lineage=LINEAGE, *, table="cells.csv", place="man_track.txt", name="dish"):
        for file, text in ((table, cells), (place, lineage)):
            path = tmp_path / name / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("place", ["man_track.txt", "res_track.txt", "TRA/man_track.txt", "02_GT/TRA/man_track.txt"])
def test_a_folder_or_its_lineage_opens_with_truth_labels_and_parents(dish, place):
    folder = dish(place=place)
    for dataset in (workbench.load(folder), workbench.load(folder / place)):
        assert dataset.problem.name == "linking"
        assert list(dataset.observed) == ["time", "x", "y"]
        assert dataset.labels["label"].tolist() == LABELS
        assert dataset.truth.to_numpy().tolist() == [
            ["1", 0, 10, 10, ""],
            ["2", 0, 40, 10, ""],
            ["1", 1, 11, 10, ""],
            ["3", 2, 9, 8, "1"],
            ["4", 2, 14, 12, "1"],
            ["2", 2, 40, 12, ""],
        ]


def test_scikit_image_s_table_in_space_with_a_track_beside_each_frame_s_label(dish):
    cells = ",label,track,centroid-0,centroid-1,centroid-2,frame\n0,1,7.0,3,2,1,0\n1,2,7.0,6,5,4,1\n2,1,,9,8,7,1\n"
    dataset = workbench.load(dish(cells, "7 0 1 0\n"))
    assert dataset.truth[["track", "x", "y", "z"]].to_numpy().tolist() == [["7", 1, 2, 3], ["7", 4, 5, 6]]
    assert not {"label", "track"} & set(dataset.observed)


def test_an_only_child_in_the_next_frame_is_a_daughter_and_a_chain_of_gaps_is_one_track(dish):
    cells = "frame,label,x,y\n0,9,0,0\n1,8,1,0\n3,7,2,0\n5,6,3,0\n6,5,4,0\n"
    truth = workbench.load(dish(cells, "5 6 6 6\n6 5 5 7\n7 3 3 8\n8 1 1 9\n9 0 0 0\n")).truth
    assert truth["track"].tolist() == ["9", "8", "8", "8", "5"]
    assert truth["parent"].tolist() == ["", "9", "9", "9", "8"]


def test_a_lineage_as_a_spreadsheet_saves_it(dish):
    saved = "\ufeffL;B;E;P\r\n" + LINEAGE.replace(" ", ";").replace("\n", "\r\n")
    assert workbench.load(dish(lineage=saved)).labels["label"].tolist() == LABELS


def test_a_cell_without_a_position_is_skipped(dish):
    dataset = workbench.load(dish(CELLS.replace("1,1,11,10", "1,1,,")))
    assert (len(dataset.usable.observed), len(dataset.truth)) == (6, 5)


def test_a_folder_s_own_truth_comes_first(dish):
    folder = dish(table="detections.csv")
    (folder / "truth.csv").write_text("track,time,x,y\nmine,0,10,10\n", encoding="utf-8")
    assert workbench.load(folder).truth["track"].tolist() == ["mine"]


def test_a_result_is_scored_with_its_lineage(dish):
    one_daughter_lost = LINEAGE.replace("4 2 2 1", "4 2 2 0")
    result = dish(lineage=one_daughter_lost, place="res_track.txt", name="01_RES")
    scores = workbench.score(result / "res_track.txt", dish())
    assert (scores["link_f1"], scores["lineage_f1"]) == pytest.approx((1, 2 / 3))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 0 0 0", "2 0 0", "row 2: it has 3 values; every row needs L B E P"),
        ("2 0 0 0", "2 0 x 0", "row 2: .*'x'"),
        ("2 0 0 0", "2,0,,0", "row 2: a value is blank"),
        ("2 0 0 0", "0 0 0 0", "row 2: the label 0 is not positive"),
        ("2 0 0 0", "1 0 0 0", "row 2: the label 1 is listed twice"),
        ("2 0 0 0", "2 1 0 0", "row 2: the track 2 ends before it begins"),
        ("3 2 2 1", "3 2 2 8", "row 3: the parent 8 has no row"),
        ("3 2 2 1", "3 2 2 3", "row 3: the track 3 begins before its parent has ended"),
        (LINEAGE, "", "it lists no track"),
    ],
)
def test_a_bad_lineage_is_refused(dish, old, new, message):
    with pytest.raises(InputError, match=rf"man_track\.txt.*{message}"):
        workbench.load(dish(lineage=LINEAGE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("label", "cell", "no column is called label or track"),
        ("2,3,9", "2,8,9", "row 5: the label 8 is not in"),
        ("2,3,9", "3,3,9", "row 5: the label 3 is outside its frames 2 to 2"),
        ("2,3,9", "2,4,9", "row 6: the label 4 is twice in this frame"),
        ("2,3,9", "2,c,9", "row 5: .*'c'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no cell")
def test_cells_that_contradict_the_lineage_are_refused(dish, old, new, message):
    with pytest.raises(InputError, match=rf"cells\.csv.*{message}"):
        workbench.load(dish(CELLS.replace(old, new)))


def test_a_track_without_cells_is_warned_of(dish):
    with pytest.warns(WorkbenchWarning, match="no cell of 1 of its tracks, such as 6"):
        workbench.load(dish(lineage=LINEAGE + "6 0 2 0\n"))


def test_files_that_are_missing_or_ambiguous_are_refused(dish):
    with pytest.raises(InputError, match="it has no positions"):
        workbench.load(dish(table="mask000.tif"))
    dish(table="a.csv")
    with pytest.raises(InputError, match=r"any of a\.csv, b\.csv may be the table"):
        workbench.load(dish(table="b.csv"))
    with pytest.raises(InputError, match="is a lineage too"):
        workbench.load(dish(place="01_GT/TRA/man_track.txt"))
