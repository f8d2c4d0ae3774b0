"""Grids of height from NetCDF files, as their many producers write them.

Opening the files only notes where each frame is stored, and finds the times, the coordinates and the land. A frame's
heights are read when they are asked for.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....core.arrays import Bools, Floats
from ....core.errors import InputError, check_limit
from .coordinates import find_layout, holds_a_grid, layout_in_grid_file
from .grids import Grids
from .heights import height_names, how_to_set, metres_per_unit
from .land import masked_land, without_zero_land
from .layouts import Layout, checked_coordinates, eastward_columns
from .netcdf import File, Variable, numbers, opened
from .times import dates_in_names, find_times, real_times

MOST_CELLS = 3e7
HIGHEST = 9.0  # metres; the sea is never this far from its mean, so such a value is an undeclared fill value
MOST_FILL_VALUES = 10  # distinct ones in a frame; with more, it is the unit that is wrong
WET_MASK = "wetdry_mask_rho"  # where the tide has left a cell of ROMS dry, its height is that of the ground
ASK_FOR_GRID_FILE = "give the model's file of the grid too, such as ocean_static.nc, mesh_mask.nc or ROMS's grid file"


class Frame(NamedTuple):
    """Where a grid is stored.

    Attributes:
        path: Its file.
        variable: The name of the height.
        key: The index that takes this grid out of that variable.
        transposed: Whether the variable has the columns before the rows.
        scale: What makes its values metres.
    """

    path: Path
    variable: str
    key: tuple[int | slice, ...]
    transposed: bool
    scale: float


class FileGrids(Grids):
    """The grids of one or more files, in order of time. Only the frame that is asked for is read.

    Args:
        files: They hold heights, or else a model's grid, whose coordinates and mask are then used.
        variable: The name of the height; by default it is found.
        unit: The height's; by default that which each file states.
        others: More files, of which any that holds a model's grid is used in the same way.

    Attributes:
        files: Those that are used.
        frames: Where each is stored.
        warnings: What the user should know about the files.
    """

    def __init__(
        self, files: Sequence[Path], variable: str | None, unit: str | None, others: Sequence[Path] = ()
    ) -> None:
        self.files: list[Path] = []
        self.frames: list[Frame] = []
        self.warnings: list[str] = []
        self._working_folder = Path.cwd()  # a worker may stand in another

        times: list[Any] = []
        first_layout: Layout | None = None
        grid_files: dict[Path, InputError] = {}  # those without a height, each with the complaint about that
        for path in files:
            with opened(path) as file:
                try:
                    height = self._find_height(file, path, variable)
                except InputError as error:
                    if not holds_a_grid(file):
                        raise
                    grid_files[path] = error
                    continue
                layout = _layout_of(file, height, path)
                first_layout = first_layout or layout
                if not layout.matches(first_layout):
                    raise InputError(f"{path}: its grid is not that of {self.files[0]}")
                times += self._add_frames(file, height, path, layout, unit)

        if first_layout is None:
            raise next(iter(grid_files.values()))
        if not times:
            raise InputError(f"{self.files[0]}: it holds no grid")
        self._sort_frames(self._with_missing_times(times))
        layout, land = self._layout_and_land(first_layout, [*grid_files, *filter(_is_a_grid_file, others)])
        self._set_cells(layout, land)
        self._warn_of_unused([path for path in grid_files if path not in self.files])

    def frame(self, index: int) -> Floats:
        frame = self.frames[index]
        values = self._read(frame)
        if values.shape != self._stored_shape:
            raise InputError(f"{frame.path}: its grid is not that of {self.files[0]}")
        heights: Floats = values[self._cell_order] * frame.scale
        if self._land is not None:
            heights[self._land] = np.nan

        is_fill_value = np.abs(heights) > HIGHEST
        if len(np.unique(heights[is_fill_value])) > MOST_FILL_VALUES:
            raise InputError(
                f"{frame.path}: {frame.variable} exceeds {HIGHEST:g} m; "
                f"if its unit is not what it says, {how_to_set('unit')}"
            )
        heights[is_fill_value] = np.nan

        if self._land is None:
            heights = without_zero_land(heights)
        if self._blank is not None:
            heights[self._blank] = np.nan
        return heights

    def fingerprint(self) -> str:
        digests = []
        for path in self.files:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return " ".join(digests)

    def _read(self, frame: Frame) -> Floats:
        """A frame's values (rows, columns), in the file's order and unit."""
        with opened(self._working_folder / frame.path) as file:
            height = file[frame.variable]
            values = numbers(height, frame.key)
            if WET_MASK in file.variables and file[WET_MASK].dimensions == height.dimensions:
                is_wet = numbers(file[WET_MASK], frame.key) > 0
                values[~is_wet] = np.nan
        return values.T if frame.transposed else values

    def _find_height(self, file: File, path: Path, chosen: str | None) -> Variable:
        names = height_names(file, path, chosen)
        if len(names) > 1 and not self.warnings:  # once is enough
            self.warnings.append(
                f"{path.name} has {' and '.join(names)}, and {names[0]} is used; for another, {how_to_set('variable')}"
            )
        return file.variables[names[0]]

    def _add_frames(self, file: File, height: Variable, path: Path, layout: Layout, unit: str | None) -> list[Any]:
        """Note a file and its frames, and return their times."""
        scale = metres_per_unit(height, path, unit)
        dimensions = height.dimensions
        row_dimension, column_dimension = layout.dimensions
        transposed = dimensions.index(row_dimension) > dimensions.index(column_dimension)
        other_dimensions = [name for name in dimensions if name not in layout.dimensions]
        time_dimension, times = find_times(file, other_dimensions, path)

        self.files.append(path)
        for step in range(len(times)):
            places: dict[str | None, int | slice] = {
                time_dimension: step,
                row_dimension: slice(None),
                column_dimension: slice(None),
            }
            key = tuple(places.get(name, 0) for name in dimensions)
            self.frames.append(Frame(path, height.name, key, transposed, scale))
        return times

    def _with_missing_times(self, stated_times: list[Any]) -> list[Any]:
        """A file's only frame may have its date in the file's name. If no frame has any time, they are numbered."""
        frames_in_file = Counter(frame.path for frame in self.frames)
        undated = [
            index
            for index, frame in enumerate(self.frames)
            if stated_times[index] is None and frames_in_file[frame.path] == 1
        ]
        dates = dates_in_names([self.frames[index].path for index in undated])
        times = list(stated_times)
        for index, date in zip(undated, dates, strict=True):
            times[index] = date

        if all(time is None for time in times):
            self.warnings.append("the grids have no times, so they are numbered from 0, and speeds are per grid")
            return list(range(len(times)))
        return times

    def _sort_frames(self, model_times: list[Any]) -> None:
        """Set `times` and any `model_dates`, and put the frames in their order."""
        times, calendar_warning = real_times(model_times, self.files[0])
        is_dated = isinstance(times[0], pd.Timestamp)
        for time, frame in zip(times, self.frames, strict=True):
            if time is None or isinstance(time, pd.Timestamp) != is_dated:
                raise InputError(f"{frame.path}: its grids' times cannot be set beside those of the other files")

        column = np.array([time.asm8 for time in times], "datetime64[us]") if is_dated else times
        ascending = pd.Series(column).sort_values(kind="stable")
        repeats = ascending[ascending.duplicated()]
        if len(repeats):
            raise InputError(f"{self.frames[repeats.index[0]].path}: there is a second grid at {repeats.iloc[0]}")

        order = ascending.index
        self.frames = [self.frames[index] for index in order]
        self.times = ascending.reset_index(drop=True)
        if calendar_warning:
            self.warnings.append(calendar_warning)
            self.model_dates = np.array([model_times[index].isoformat() for index in order], object)

    def _layout_and_land(self, layout: Layout, grid_files: list[Path]) -> tuple[Layout, Bools | None]:
        """The first file's layout and mask (rows, columns), completed from the files of the model's grid."""
        frame = next(frame for frame in self.frames if frame.path == self.files[0])

        def as_rows_and_columns(values: np.ndarray) -> np.ndarray:
            return values.T if frame.transposed else values

        with opened(frame.path) as file:
            height = file[frame.variable]
            land = masked_land(file, height)
            for path in grid_files:
                with opened(path) as grid_file:
                    grid = layout_in_grid_file(grid_file, height, path) if layout.lat.ndim == 1 else None
                    grid_land = masked_land(grid_file, height) if land is None else None
                if grid is not None:
                    layout = Layout(layout.dimensions, as_rows_and_columns(grid.lat), as_rows_and_columns(grid.lon))
                if grid_land is not None:
                    land = grid_land
                if grid is not None or grid_land is not None:
                    self.files.append(path)

        if not layout.lat.size:
            cause = f"{frame.variable} has no latitude and longitude coordinates"
            raise InputError(f"{frame.path}: {cause}; {ASK_FOR_GRID_FILE}")
        if layout.warning:
            self.warnings.append(f"{frame.path.name}: {layout.warning}; {ASK_FOR_GRID_FILE}")
        return layout, None if land is None else as_rows_and_columns(land)

    def _set_cells(self, layout: Layout, land: Bools | None) -> None:
        """Set the coordinates, the order in which a frame's cells are taken, and those that are no sea."""
        coordinates = checked_coordinates(layout, self.files[0])
        self.lat = coordinates.lat
        self.lon = coordinates.lon
        self.eastern = bool(np.nanmax(self.lon) > 180)
        self._stored_shape = (len(self.lat), self.lon.shape[-1])
        check_limit(f"{self.files[0]}: the cells of a grid", math.prod(self._stored_shape), MOST_CELLS)

        self._cell_order: Any = ...  # a curvilinear grid is taken as it is stored
        if self.lat.ndim == 1:
            rows = np.argsort(self.lat)
            columns = eastward_columns(self.lon)
            self.lat = self.lat[rows]
            self.lon = np.unwrap(self.lon[columns], period=360)
            self._cell_order = np.ix_(rows, columns)

        self._land: Bools | None = None
        if land is not None and land.shape == self._stored_shape:
            self._land = land[self._cell_order]
        self._blank = None if coordinates.blank is None else coordinates.blank[self._cell_order]

    def _warn_of_unused(self, paths: list[Path]) -> None:
        if not paths:
            return
        more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        self.warnings.append(f"there is no {self.frames[0].variable} in {paths[0].name}{more}, which is passed over")


def _layout_of(file: File, height: Variable, path: Path) -> Layout:
    """Its coordinates are empty if the file has none, since a file of the grid may yet give them."""
    check_limit(f"{path}: the cells of a grid", math.prod(height.shape[-2:]), MOST_CELLS)
    layout = find_layout(file, height, path)
    if layout is None:
        return Layout(height.dimensions[-2:], lat=np.empty(0), lon=np.empty(0))
    return layout


def _is_a_grid_file(path: Path) -> bool:
    try:
        with opened(path) as file:
            return holds_a_grid(file)
    except InputError:
        return False  # it only lies in the same folder, and need not be readable
