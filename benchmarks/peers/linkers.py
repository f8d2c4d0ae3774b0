"""trackpy's and laptrack's side of the linking benchmarks."""

from collections.abc import Callable
from typing import Any

from harness import serve

import pandas as pd
import trackpy

trackpy.quiet()


def link(frame: list, points: list, kind: list, reach: float, memory: int, adaptive: bool = False) -> Callable[[], Any]:
    """Each kind is linked apart. The result is a label for each row, or trackpy's error."""
    table = pd.DataFrame(points).rename(columns=str).assign(frame=frame, kind=kind)
    axes = list(table.columns[:-2])

    shrinking = {"adaptive_stop": reach / 10, "adaptive_step": 0.9} if adaptive else {}

    def job() -> Any:
        try:
            parts = [trackpy.link(own, reach, axes, memory=memory, **shrinking) for _, own in table.groupby("kind")]
        except trackpy.SubnetOversizeException as error:
            return str(error)
        return pd.concat([part["particle"] * len(parts) + part["kind"] for part in parts]).sort_index().to_numpy()

    return job


def divide(frame: list, points: list, reach: float, split_reach: float, gaps: int) -> Callable[[], Any]:
    """laptrack with splits. The result is the track of each row, and the pairs of parent and child."""
    from laptrack import LapTrack

    axes = list("xyz")[: len(points[0])]
    table = pd.DataFrame(points, columns=axes).assign(frame=frame).rename_axis("row").reset_index()
    tracker = LapTrack(
        cutoff=reach**2,
        splitting_cutoff=split_reach**2,
        gap_closing_cutoff=bool(gaps) and reach**2,
        gap_closing_max_frame_count=gaps + 1,
    )

    def job() -> Any:
        tracks, splits, _ = tracker.predict_dataframe(table, axes)
        pairs = splits.reindex(columns=["parent_track_id", "child_track_id"])
        return tracks.sort_values("row")["track_id"].to_numpy(), pairs.to_numpy()

    return job


serve(link, divide)
