"""The eddy detector: from NetCDF files of sea surface height to the linking problem's table of detections.

`reading` opens the files, as published `atlases` or as `grids` with their `coordinates` and `times`. `detection` takes
a grid as a `mesh` of cells, subtracts its `smoothing`, and finds closed regions in it, either about the `extrema` or by
the paper's `sweep` of thresholds, less the filter's own `rings`. `records` shares a long record's frames among workers.
"""
