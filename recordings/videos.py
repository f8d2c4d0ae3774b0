"""MOTChallenge and DanceTrack: a detector's boxes in videos of people. Both come in MOTChallenge's format."""

import shutil

from workbench import Dataset, Download, load, recording

from .index import listed

MOT_SEQUENCES = ("MOT17-02-FRCNN", "MOT17-05-FRCNN", "MOT17-13-FRCNN", "TUD-Campus", "TUD-Stadtmitte")
DANCES = ("0004", "0005", "0018", "0026", "0065")
BOX = ["x", "y", "width", "height"]


@recording(
    "mot",
    problem="multitarget",
    files=listed("mot"),
    parts={name: f"{name}/*" for name in MOT_SEQUENCES},
    credit='Leal-Taixé et al., "MOTChallenge 2015: towards a benchmark for multi-target tracking" (2015); Milan et '
    'al., "MOT16: a benchmark for multi-object tracking" (2016); Dendorfer et al., "MOTChallenge: a benchmark for '
    'single-camera multiple target tracking" (2021). The files are copies in TrackEval, BoxMOT, SORT and '
    "github.com/JCLArriaga5/MOT15-Detectron2-Sort-DeepSort.",
    licence="CC BY-NC-SA 3.0",
    terms="No commercial use. Give credit, and share what you make of it under the same licence.",
    caveats="Scores on these training sequences are not those of the challenge's leaderboard. The TUD clips have "
    "SORT's Faster R-CNN boxes in place of MOT15's public ones. The truth follows people while they are hidden, so "
    "two thirds of its boxes in MOT17-02 have no detection. The camera moves in MOT17-05 and MOT17-13. No images come "
    "with the boxes.",
)
def mot(download: Download) -> None:
    """Pedestrians in three sequences of MOT17 and two of MOT15, as Faster R-CNN's boxes."""
    for name in ("det/det.txt", "gt/gt.txt", "seqinfo.ini"):
        for file in download.files(name):  # MOT15 has no seqinfo.ini
            copy = download.out / name
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(file, copy)


@recording(
    "dancetrack",
    problem="multitarget",
    files=listed("dancetrack"),
    parts={name: [f"dancetrack{name}.txt", f"dancetrack{name}/gt/gt.txt"] for name in DANCES},
    credit='Sun et al., "DanceTrack: multi-object tracking in uniform appearance and diverse motion" (2022). The truth '
    "is the copy in github.com/GerardMaggiolino/Deep-OC-SORT, and the boxes are from "
    "github.com/tamaki-lab/2025_09_aburatani_Mamba_Trackers.",
    licence="For non-commercial research",
    terms="DanceTrack is for non-commercial research only. No licence is stated for the detector's boxes.",
    caveats="These are five videos of the validation set, so scores differ from those published for all of it. No "
    "images come with the boxes. A dancer's box can change its size by half from one frame to the next.",
)
def dancetrack(download: Download) -> Dataset:
    """Dancers who cross, crouch and turn in five videos, as YOLOX's boxes."""
    video = load(download.file("dancetrack????.txt"), tables={"truth": download.file("gt.txt")})
    assert video.truth is not None
    detections = video.observed[["time", *BOX, "score"]].round(2)
    truth = video.truth.astype({"track": int}).sort_values(["time", "track"])
    return Dataset("multitarget", {"detections": detections}, truth=truth[["track", "time", *BOX]])
