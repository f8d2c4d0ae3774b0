"""The rules of KITTI and of MOTChallenge, and combined figures, against TrackEval's values for synthetic sequences."""

import json
import warnings
from random import Random

import pandas as pd
import pytest

import workbench
from workbench import InputError, WorkbenchWarning

NAMES = ["hota", "deta", "assa", "loca", "mota", "motp", "idf1", "switches", "fragmentations", "false_positives"]
# What TrackEval gave for the files that this module writes, in the order of `NAMES`.
TRACKEVAL = {
    "0000.car": [0.542436, 0.565215, 0.520859, 0.787801, 0.736842, 0.740643, 0.767123, 1, 9, 3],
    "kitti.car": [0.520287, 0.472072, 0.573652, 0.785344, 0.516667, 0.738561, 0.727273, 1, 12, 20],
    "0000.pedestrian": [0.484724, 0.490194, 0.479575, 0.767398, 0.625, 0.710983, 0.675, 1, 9, 7],
    "kitti.pedestrian": [0.457124, 0.43592, 0.479575, 0.767398, 0.475, 0.710983, 0.627907, 1, 9, 13],
    "kitti": [0.496345, 0.45733, 0.538856, 0.778355, 0.5, 0.727855, 0.688073, 2, 21, 33],
    "MOT17": [0.366192, 0.30177, 0.44645, 0.761436, -0.209677, 0.717076, 0.468208, 6, 17, 121],
    "MOT20": [0.388828, 0.337799, 0.449581, 0.763042, 0.024194, 0.717076, 0.511041, 6, 17, 92],
}


def boxes(seed, classes):
    """True and estimated rows `frame, id, class, left, top, width, height`, of objects that pass each other."""
    draw = Random(seed).random  # the one stream that is the same in every version
    truth = []
    result = []
    for number, name in enumerate(classes):
        start = 300 * draw()
        speed = 20 * draw() - 10
        top = 30 * draw()
        size = 18 + 60 * draw()
        for frame in range(int(5 * draw()), 20 - int(5 * draw())):
            box = [start + speed * frame, top, size, size]
            truth.append([frame, number, name, *box])
            if draw() < 0.85:
                track = number + 100 * (frame > 10 and number % 2)
                result.append([frame, track, name, *(value + 0.3 * size * (draw() - 0.5) for value in box)])
    for number in range(30):
        size = 15 + 30 * draw()
        result.append([int(22 * draw()), 200 + number, classes[number % 2], 400 + 200 * draw(), 10, size, size])
    return truth, result


def write(path, rows, delimiter):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [delimiter.join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) for row in rows]
    path.write_text("\n".join(lines) + "\n")


def kitti_row(row, truncated=0, occluded=0):
    frame, number, name, left, top, width, height = row
    in_space = [-1, -1, -1, -1000, -1000, -1000, -10]
    return [frame, number, name, truncated, occluded, -10, left, top, left + width, top + height, *in_space]


def write_kitti(folder):
    """Two sequences, of which the second has no true pedestrian."""
    mixed = ["Car", "Pedestrian", "Car", "Van", "Pedestrian", "Person", "Cyclist", "Car", "Pedestrian"]
    for seed, classes in enumerate([mixed, ["Car", "Person", "Car", "Truck", "Van"]]):
        truth, result = boxes(seed, classes)
        labels = [kitti_row(row, int(number % 11 == 0), number % 7 % 4) for number, row in enumerate(truth)]
        labels += [kitti_row([frame, -1, "DontCare", 400, 0, 80, 60], -1, -1) for frame in range(22)]
        mistaken = {"Van": "Car", "Truck": "Car", "Person": "Pedestrian"}
        results = [[*kitti_row([*row[:2], mistaken.get(row[2], row[2]), *row[3:]]), 0.5] for row in result]
        write(folder / f"label_02/000{seed}.txt", labels, " ")
        write(folder / f"results/000{seed}.txt", results, " ")


def write_mot(folder, edition):
    for seed in range(2):
        truth, result = boxes(seed, [1, 1, 6, 1, 7, 3, 1, 12, 1][: 9 - 3 * seed])
        labels = [
            [frame + 1, number, *box, int(name == 1 and frame != 9), name, 1] for frame, number, name, *box in truth
        ]
        results = [[frame + 1, number, *box, 1, -1, -1, -1] for frame, number, _, *box in result]
        write(folder / f"train/{edition}-0{seed}/gt/gt.txt", labels, ",")
        write(folder / f"results/{edition}-0{seed}.txt", results, ",")


def figures(scores, suffix=""):
    return pytest.approx([scores[name + suffix] for name in NAMES], abs=1e-6)


def test_kittis_rules_give_trackevals_figures_by_class_and_combined(tmp_path):
    write_kitti(tmp_path)
    alone = workbench.score(tmp_path / "results/0000.txt", tmp_path / "label_02/0000.txt", series=tmp_path / "at.csv")
    together = workbench.score(tmp_path / "results", tmp_path)
    for name in ("car", "pedestrian"):
        assert TRACKEVAL[f"0000.{name}"] == figures(alone, f".{name}")
        assert TRACKEVAL[f"kitti.{name}"] == figures(together, f".{name}")
    assert TRACKEVAL["kitti"] == figures(together)
    assert pd.read_csv(tmp_path / "at.csv")["false_positives"].sum() == alone["false_positives"]
    assert "hota.pedestrian" not in workbench.score(tmp_path / "results/0001.txt", tmp_path / "label_02/0001.txt")


@pytest.mark.parametrize("edition", ["MOT17", "MOT20"])
def test_a_name_tells_the_editions_distractors(tmp_path, edition):
    write_mot(tmp_path, edition)
    table = workbench.score_sequences(tmp_path / "results", tmp_path / "train")
    assert list(table.index) == [f"{edition}-00", f"{edition}-01", "combined"]
    assert TRACKEVAL[edition] == figures(table.loc["combined"])

    sequence = tmp_path / f"train/{edition}-00"
    for truth in (sequence, sequence / "gt/gt.txt"):
        alone = workbench.score(tmp_path / f"results/{edition}-00.txt", truth)
        assert table.iloc[0][NAMES].tolist() == figures(alone)


def test_class_6_needs_a_choice_where_no_name_tells_the_edition(tmp_path):
    write_mot(tmp_path, "walk")
    with pytest.warns(WorkbenchWarning, match="class 6"):
        assert TRACKEVAL["MOT17"] == figures(workbench.score(tmp_path / "results", tmp_path / "train"))
    chosen = workbench.score(tmp_path / "results", tmp_path / "train", set={"scoring.classes": "mot20"})
    assert TRACKEVAL["MOT20"] == figures(chosen)

    for sequence in (tmp_path / "train").iterdir():
        (sequence / "SeqInfo.ini").write_text("[Sequence]\nname=MOT20-07\n")
    assert TRACKEVAL["MOT20"] == figures(workbench.score(tmp_path / "results", tmp_path / "train"))


def test_the_command_combines_sequences_and_lets_none_be_left_out(cli, refused, tmp_path):
    write_mot(tmp_path, "MOT17")
    scores = json.loads(cli("score", "results", "train", "--json").out)
    assert TRACKEVAL["MOT17"] == figures(scores)
    assert list(scores["sequences"]) == ["MOT17-00", "MOT17-01"]
    assert (
        f"combined  {scores['hota']:.4f}" in cli("score", "results", "train/MOT17-00", "train/MOT17-01/gt/gt.txt").out
    )

    (tmp_path / "results/MOT17-01.txt").unlink()
    assert "MOT17-01.txt" in refused("score", "results", "train")
    with pytest.raises(InputError, match="as many results"):
        workbench.score([tmp_path / "results/MOT17-00.txt"], tmp_path / "train")


@pytest.mark.slow
def test_a_comparison_combines_its_recordings(tmp_path):
    write_mot(tmp_path, "MOT17")
    sequences = sorted((tmp_path / "train").iterdir())
    for sequence in sequences:
        (sequence / "det").mkdir()
        (sequence / "det/det.txt").write_bytes((tmp_path / f"results/{sequence.name}.txt").read_bytes())

    @workbench.method("as-filed", problem="multitarget")
    def as_filed(data, rng):
        files = sorted((tmp_path / "results").iterdir())
        tables = [pd.read_csv(file, header=None).iloc[:, :6] for file in files]
        rows = next(table for table in tables if len(table) == len(data.times))
        rows.columns = ["time", "track", "left", "top", "width", "height"]
        return workbench.Estimate(rows.assign(x=rows.left + rows.width / 2, y=rows.top + rows.height / 2))

    comparison = workbench.compare(sequences, ["as-filed"], jobs=0, progress=False, out=tmp_path / "out")
    assert TRACKEVAL["MOT17"] == figures(pd.read_csv(tmp_path / "out/combined.csv").iloc[0])
    assert f"{TRACKEVAL['MOT17'][0]:.4f}" in repr(comparison)
    assert "combined as TrackEval does" in (tmp_path / "out/report.html").read_text()
    assert not any("tallies" in column for column in comparison.trials)


def walkers(classes, first_frame=1):
    frames = range(first_frame, first_frame + 6)
    return [
        [frame, number, 100 * number + 9 * frames.index(frame), 5, 30, 80, 1, name, 1]
        for frame in frames
        for number, name in enumerate(classes)
    ]


@pytest.mark.parametrize("classes", [(0, 0, 0), (0, 1, 2), (3, 3, 3), (-1, -1, -1), (1, 2, 17)])
def test_classes_that_cannot_be_motchallenges_all_count(tmp_path, classes):
    write(tmp_path / "truth.txt", walkers(classes), ",")
    with warnings.catch_warnings(action="error"):
        assert workbench.score(tmp_path / "truth.txt", tmp_path / "truth.txt")["mostly_tracked"] == 3


def test_classes_that_may_be_the_users_are_warned_of(tmp_path):
    write(tmp_path / "truth.txt", walkers((1, 2, 3)), ",")
    with pytest.warns(WorkbenchWarning, match="12 true rows of class 2, 3 are left out"):
        assert workbench.score(tmp_path / "truth.txt", tmp_path / "truth.txt")["false_positives"] == 6
    assert workbench.score(tmp_path / "truth.txt", tmp_path / "truth.txt", set={"scoring.classes": "any"})["mota"] == 1


@pytest.mark.parametrize(("true_first", "message"), [(1, "has a frame 0"), (0, "has no frame 0")])
def test_frames_that_count_from_another_number_are_warned_of(tmp_path, true_first, message):
    write(tmp_path / "gt.txt", walkers((1, 1), true_first), ",")
    write(tmp_path / "result.txt", walkers((1, 1), 1 - true_first), ",")
    with pytest.warns(WorkbenchWarning, match=message):
        workbench.score(tmp_path / "result.txt", tmp_path / "gt.txt")
