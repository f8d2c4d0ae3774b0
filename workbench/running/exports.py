"""Tracks in the formats that other tools read: CF trajectory NetCDF, GeoJSON, GraphML, MOTChallenge's and KITTI's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.clock import seconds
from ..core.dataset import Dataset
from ..core.errors import InputError, unknown
from ..core.options import validate
from ..core.screening import screen_tracks
from ..core.space import GLOBE, Space
from ..files.catalogue.names import in_catalogue
from ..files.dialect import Dialect
from ..files.geojson import write_geojson
from ..files.graphs import graph_of, write_graphml
from ..files.kitti import camera_of, write_kitti
from ..files.loading import load
from ..files.motchallenge import write_motchallenge
from ..files.netcdf import Reference, write_netcdf
from ..files.staging import staged
from ..files.tracks import read_tracks, with_types
from .runs import Run, recorded_camera

WRITERS = {"geojson": write_geojson, "graphml": write_graphml, "mot": write_motchallenge}
FORMATS = ("netcdf", *WRITERS, "kitti")
SUFFIXES = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".geojson": "geojson",
    ".json": "geojson",
    ".graphml": "graphml",
}


def export(
    tracks: Run | pd.DataFrame | str | Path,
    out: str | Path,
    *,
    crs: str | None = None,
    files: Mapping[str, Any] | None = None,
    format: str | None = None,
) -> Path:
    """Write tracks in another format, and return the file.

    Args:
        tracks: A run, the folder that it was saved to, or a track table or its file. A `data:` name stands for the true
            tracks of that recording.
        out: The file, whose suffix names the format: `.nc`, `.geojson` or `.graphml`.
        crs: The projection of planar positions, such as "EPSG:32617". With it, they also get `lat, lon`.
        files: How the file is written, as under `[files]` in `dataset.toml`. NetCDF states its units.
        format: In place of the suffix: "netcdf", "geojson", "graphml", or "mot" or "kitti" for those benchmarks' text.
    """
    out = Path(out)
    format = _choose_format(format, out)

    dataset = load(str(tracks)) if in_catalogue(tracks) else None
    if dataset is not None:
        if dataset.truth is None:
            raise InputError(f"{tracks} has no true tracks to export")
        tracks = dataset.truth
        files = {**(files or {}), **dataset.units}
    table = _read(tracks, files)
    track_numbers = pd.factorize(table["track"])[0]
    order = np.lexsort((seconds(table["time"]), track_numbers))
    table = table.iloc[order].reset_index(drop=True)

    projection = None
    if crs is not None:
        table, projection = _unproject(table, crs)
    dialect = validate(Dialect, files or {}, "files", "setting")

    with staged(out.parent) as scratch:
        path = scratch / out.name
        if format == "netcdf":
            reference = Reference(projection, dialect.length_unit, dialect.time_unit)
            write_netcdf(table, path, reference=reference)
        elif format == "kitti":
            write_kitti(table, path, _camera_rules(dataset or tracks, out, dialect))
        else:
            WRITERS[format](table, path)
    return out


def to_graph(tracks: Run | pd.DataFrame) -> Any:
    """A `networkx.DiGraph`. Nodes are row numbers and hold the row; edges hold their `duration` and `distance`.

    Args:
        tracks: A run or a track table.
    """
    table = tracks.tracks if isinstance(tracks, Run) else screen_tracks(tracks, "tracks")
    return graph_of(table)


def _camera_rules(tracks: Run | Dataset | pd.DataFrame | str | Path, out: Path, dialect: Dialect) -> Mapping[str, Any]:
    """The camera of the user's `calibration`, in a folder of which `out` has its namesake; or else that of the run."""
    if dialect.calibration is not None:
        return camera_of(out, dialect)
    if isinstance(tracks, Run):
        return tracks.dataset.scoring
    if isinstance(tracks, Dataset):
        return tracks.scoring
    if isinstance(tracks, pd.DataFrame):
        return {}
    return recorded_camera(Path(tracks) if Path(tracks).is_dir() else Path(tracks).parent)


def _choose_format(format: str | None, out: Path) -> str:
    format = format or SUFFIXES.get(out.suffix.lower())
    if format is None:
        raise InputError(
            f"{out}: the name must end in .nc for NetCDF, .geojson for GeoJSON or .graphml for a graph; for "
            "MOTChallenge's or KITTI's text, give --format mot or --format kitti"
        )
    if format not in FORMATS:
        raise InputError(unknown("format", format, FORMATS))
    return format


def _read(tracks: Run | pd.DataFrame | str | Path, files: Mapping[str, Any] | None) -> pd.DataFrame:
    if isinstance(tracks, Run):
        return tracks.tracks
    if isinstance(tracks, pd.DataFrame):
        return screen_tracks(tracks, "tracks")

    path = Path(tracks)
    if path.is_dir():
        path /= "tracks.csv"
    return with_types(read_tracks(path, str(path), files), ["track"])


def _unproject(table: pd.DataFrame, crs: str) -> tuple[pd.DataFrame, Any]:
    """The table with `lat, lon` computed from its `x, y` in that projection, and the projection as a `pyproj.CRS`."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if Space.of(table.columns) is GLOBE:
        raise InputError("the tracks already have lat, lon; a crs is only for x, y")
    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        lon, lat = transformer.transform(table["x"].tolist(), table["y"].tolist(), errcheck=True)
    except ProjError as error:
        raise InputError(f"the crs {crs!r} cannot place these tracks: {error}") from None
    return table.assign(lat=lat, lon=lon), CRS(crs)
