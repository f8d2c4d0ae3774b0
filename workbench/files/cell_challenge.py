"""The Cell Tracking Challenge's lineages: `man_track.txt` of a truth, and `res_track.txt` of a result.

A row is `L B E P`: a track's label, the frames in which it begins and ends, and its parent's label, or 0 for none.
The challenge keeps positions in images of labels. Here they come from a table, with a row for each cell in each frame.

Ulman et al., "An objective comparison of cell-tracking algorithms" (2017).
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..core.errors import InputError, warn
from ..core.space import Space
from ..core.tables import Column, Table, conform, reject
from .any_case import in_any_case
from .bare_rows import as_table, check_widths, read_rows
from .dialect import Dialect, setting
from .locating import files_like
from .reader import find_table, read_table

TRUTH = "man_track.txt"
RESULT = "res_track.txt"
# Where a folder may have a lineage. The challenge's datasets each have the sequences 01 and 02.
PLACES = (TRUTH, f"tra/{TRUTH}", f"01_gt/tra/{TRUTH}", f"02_gt/tra/{TRUTH}", RESULT)
COLUMNS = ("label", "begins", "ends", "parent")
LABEL_HEADERS = ("track", "label")  # beside a track, a label is only the cell's number within its frame
NO_TRACK = 0


def is_lineage(path: Path) -> bool:
    """Whether a file has the name of one."""
    return path.name.lower().endswith((TRUTH, RESULT))


def find_lineage(folder: Path) -> Path | None:
    """The one that a folder has, if any. A truth's comes before a result's."""
    found = [path for place in PLACES if (path := in_any_case(folder, place)).is_file()]
    truths = [path for path in found if path.name.lower() == TRUTH]
    if len(truths) > 1:
        raise InputError(f"{truths[0]}: {truths[1]} is a lineage too; name the one to read, or its folder")
    return found[0] if found else None


def find_cells(lineage: Path) -> Path:
    """The table of cells: `detections`, or else the only table, beside a lineage or above its `01_GT/TRA/`."""
    for folder in lineage.absolute().parents:
        detections = find_table(folder, "detections")
        tables = [detections] if detections.exists() else files_like(folder, "*", (".csv", ".tsv", ".xlsx"))
        if len(tables) > 1:
            names = ", ".join(table.name for table in tables)
            raise InputError(f"{folder}: any of {names} may be the table of cells; call that one detections")
        if tables:
            return tables[0]
        if not folder.name.lower().endswith(("tra", "_gt")):
            break
    raise InputError(
        f"{lineage}: it has no positions, and images are not read; "
        "put a table detections.csv beside it, with each cell's frame, label, x and y"
    )


def read_tracks(lineage: Path, dialect: Dialect) -> pd.DataFrame:
    """The tracks of a lineage and its table of cells."""
    layout = Table("detections", (Column("time", "time"), Column("z", optional=True, quantity="length")), position=True)
    return read_cells(find_cells(lineage), lineage, layout, dialect)[1]


def read_cells(path: Path, lineage_path: Path, layout: Table, dialect: Dialect) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table of cells in a `layout`, with the true `label` of each or a blank; and their tracks, with `parent`."""
    label_columns = [Column(name, "name", optional=True) for name in LABEL_HEADERS]
    cells = read_table(path, replace(layout, columns=(*layout.columns, *label_columns)), dialect)
    labels = _labels_of(cells, path)
    cells = conform(cells.drop(columns=[*LABEL_HEADERS, "parent"], errors="ignore"), layout, str(path), gaps=True)
    lineage = _read_lineage(lineage_path, dialect)
    _check_agreement(cells, labels, lineage, path, lineage_path)

    track_of = _tracks_across_gaps(lineage)
    names = track_of.astype(str)
    parent_names = track_of.map(lineage["parent"]).map(names)
    tracks = labels.map(names)

    space = Space.of(cells.columns)
    assert space is not None
    placed = cells[["time", *space.columns, *cells.columns.intersection(["z"])]]
    truth = pd.concat([tracks.rename("track"), placed], axis=1)
    truth["parent"] = labels.map(parent_names).fillna("")
    truth = truth.dropna(subset=["track", "time", *space.columns]).drop_duplicates()
    reject(str(path), labels[truth.index], truth.duplicated(["track", "time"]), "the label {} is twice in this frame")
    return cells.assign(label=tracks.fillna("")), truth


def _labels_of(cells: pd.DataFrame, path: Path) -> pd.Series:
    """Each cell's label as a number, which is `NO_TRACK` for a blank."""
    header = next((name for name in LABEL_HEADERS if name in cells), None)
    if header is None:
        remedy = setting("columns.label", "HEADER")
        raise InputError(f"{path}: a lineage needs each cell's label, and no column is called label or track; {remedy}")
    layout = Table("labels", (Column(header, "integer", blank=True),))
    return conform(cells[[header]], layout, str(path))[header].fillna(NO_TRACK).astype(int)


def _read_lineage(path: Path, dialect: Dialect) -> pd.DataFrame:
    """The file's checked `COLUMNS`, indexed by label."""
    where = str(path)
    rows = read_rows(path, dialect)
    if not rows:
        raise InputError(f"{path}: it lists no track")
    first_number = min(rows)
    if all(cell[:1].isalpha() for cell in rows[first_number]):  # a header, which the format itself lacks
        del rows[first_number]
    check_widths(rows, range(len(COLUMNS), len(COLUMNS) + 1), path, "L B E P: a label, two frames, and a parent or 0")
    table = as_table(rows, [Column(name, "integer") for name in COLUMNS], path, dialect)
    reject(where, table["label"], table.isna().any(axis=1), "a value is blank; a track with no parent has 0")
    table = table.astype(int)

    labels = table["label"]
    parents = table["parent"]
    reject(where, labels, labels <= NO_TRACK, "the label {} is not positive")
    reject(where, labels, labels.duplicated(), "the label {} is listed twice")
    reject(where, labels, table["ends"] < table["begins"], "the track {} ends before it begins")
    reject(where, parents, (parents != NO_TRACK) & ~parents.isin(labels), "the parent {} has no row of its own")
    lineage = table.set_index("label")
    is_early = table["begins"] <= parents.map(lineage["ends"])
    reject(where, labels, is_early, "the track {} begins before its parent has ended")
    return lineage


def _check_agreement(
    cells: pd.DataFrame, labels: pd.Series, lineage: pd.DataFrame, path: Path, lineage_path: Path
) -> None:
    """Refuse a cell that the lineage does not allow, and warn of tracks that have no cell."""
    is_unlisted = (labels != NO_TRACK) & ~labels.isin(lineage.index)
    reject(str(path), labels, is_unlisted, f"the label {{}} is not in {lineage_path}")

    frames = pd.to_numeric(cells.get("frame", cells["time"]), errors="coerce")  # a table may have seconds as well
    is_outside = (frames < labels.map(lineage["begins"])) | (frames > labels.map(lineage["ends"]))

    def outside(label: int) -> str:
        span = f"frames {lineage['begins'][label]} to {lineage['ends'][label]}"
        return f"the label {label} is outside its {span} of {lineage_path}; both files must count frames alike"

    reject(str(path), labels, is_outside, outside)

    absent = lineage.index.difference(pd.Index(labels))
    if len(absent):
        warn(f"{lineage_path}: {path.name} has no cell of {len(absent)} of its tracks, such as {absent[0]}")


def _tracks_across_gaps(lineage: pd.DataFrame) -> pd.Series:
    """The first label of each label's track.

    The format allows no gap in a track. A cell that is seen again gets a new label, as the only child of its old one.
    """
    parents = lineage["parent"]
    is_only_child = ~parents.duplicated(keep=False)
    follows_gap = lineage["begins"] > parents.map(lineage["ends"]) + 1
    first_labels = lineage.index.to_series()
    for label in lineage[is_only_child & follows_gap].sort_values("begins").index:
        first_labels[label] = first_labels[parents[label]]
    return first_labels
