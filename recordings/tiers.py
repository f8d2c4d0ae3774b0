"""Four robots with radios and odometry, in one of CORA's examples."""

import workbench
from workbench import Dataset, Download

from .index import listed

DECIMALS = {"time": 3, "range": 3, "x": 3, "y": 3, "heading": 3, "forward": 6, "left": 6, "turn": 6}
ROBOT_COLUMNS = {"ranges": "a", "odometry": "node", "start": "track", "truth": "track"}


@workbench.recording(
    "tiers",
    problem="cooperative",
    files=listed("tiers"),
    credit="The example `tiers` of CORA (Papalia et al.), github.com/MarineRoboticsGroup/cora.",
    caveats=(
        "The robots' first poses are taken from the truth, and the source's ranges have no bias left. There is one "
        "anchor, so a method needs the odometry, which by itself is good to 0.09 m."
    ),
)
def tiers(download: Download) -> None:
    """Four robots range to each other and to one anchor for two minutes, with odometry and a truth."""
    graph = workbench.load(download.file())
    assert graph.truth is not None
    # The truth has a row for each pose, as the source has, though `load` counts one that repeats the last only once.
    every_pose = graph.truth.reindex(range(1, graph.truth.index.max() + 1), method="ffill")
    tables = {**graph.tables, "truth": every_pose}

    origin = every_pose["time"].min()
    for name, robot in ROBOT_COLUMNS.items():
        shifted = tables[name].assign(time=tables[name]["time"] - origin)
        tables[name] = shifted.round(DECIMALS).sort_values(["time", robot])
    tables["anchors"] = tables["anchors"].round(DECIMALS)

    truth = tables.pop("truth")
    workbench.save(Dataset("cooperative", tables, {"sigma": 0.04, "target_speed": 0.26, "step": 0.25}), download.out)
    truth.to_csv(download.out / "truth.csv", index=False, lineterminator="\n")
