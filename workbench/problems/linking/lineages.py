"""A table of cells and the Cell Tracking Challenge's lineage, as a dataset with its truth and labels."""

from ...files import cell_challenge
from ...files.loading import Reading


def read(reading: Reading) -> None:
    """Read the lineage that the user names as the truth, or that a folder has in place of a truth and labels."""
    paths = reading.paths
    lineage = paths.get("truth")
    if lineage is None and "labels" not in paths and not reading.files:
        lineage = cell_challenge.find_lineage(reading.folder)
    if lineage is None or not cell_challenge.is_lineage(lineage):
        return

    path = paths.get("detections")
    if path is None or (path == reading.folder / "detections.csv" and not path.exists()):
        path = cell_challenge.find_cells(lineage)
    cells, truth = cell_challenge.read_cells(path, lineage, reading.layouts["detections"], reading.dialect)

    paths |= {"detections": path, "truth": lineage}
    reading.frames["detections"] = cells.drop(columns="label")
    reading.frames["truth"] = truth
    if "labels" not in paths:
        paths["labels"] = path
        reading.frames["labels"] = cells
