"""The eddy detector: from NetCDF files of sea surface height to the linking problem's table of detections.

An ocean eddy is a round high or low of the sea surface, some tens to hundreds of kilometres across. Each frame is
high-pass filtered, to remove the larger scales, and the eddies are the closed contours that remain.

Detection in one frame:

    detection    the steps, in order
    grids        a stack of frames
    mesh         a grid as cells with neighbours, on the `sphere`
    smoothing    the Gaussian mean that the high-pass subtracts
    extrema      the default detector, which gives `features`
    sweep        the paper's detector, which does too
    rings        the test that drops the filter's own artefacts

Files:

    reading      `detect`, and the problem's `read`
    file_grids   frames from `netcdf` files, with their `heights`, `coordinates`, `layouts`, `land` and `times`
    atlases      detections that py-eddy-tracker made
    records      a long record, shared among workers and resumable
"""
