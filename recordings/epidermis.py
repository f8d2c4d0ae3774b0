"""Skin cells that divide: a table of cells, and their lineage in the Cell Tracking Challenge's format."""

from workbench import Dataset, Download, load, recording

from .index import listed


@recording(
    "epidermis",
    problem="linking",
    files=listed("epidermis"),
    credit='Fukai and Kawaguchi, "LapTrack: linear assignment particle tracking with tunable metrics" (2023); '
    "github.com/NoneqPhysLivingMatterLab/laptrack-optimisation, which has it from that laboratory's "
    "cell_interaction_gnn.",
    caveats="The detections are the annotated cells themselves, so none is false or missed. Positions are pixels, and "
    "times are frames. A third of the tracks end in a division, which a method looks for only with splits=true.",
)
def epidermis(download: Download) -> Dataset:
    """Packed cells of a mouse's skin in 15 frames, with their tracks and their mothers."""
    skin = load(download.file("man_track.txt"), tables={"detections": download.file("regionprops.csv")})
    assert skin.truth is not None
    truth = skin.truth.round(2).sort_values(["time", "x", "y"])
    detections = truth[["time", "x", "y"]]
    labels = detections.assign(label=truth["track"])
    return Dataset("linking", {"detections": detections}, {"max_speed": 20}, truth=truth, labels=labels)
