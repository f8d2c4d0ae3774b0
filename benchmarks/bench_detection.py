"""Detection in long records: how time and memory grow with the frames, and what a global grid costs.

Each run is `workbench detect` in a new process. Its code is loaded and warm before the clock starts, and its working
memory is the peak of what Python and NumPy allocate, in a second run, since tracing that is slow.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

from harness import recording, skipping, timed

import netCDF4
import numpy as np
from loky import cpu_count

from workbench.cli import main

REGION = np.s_[120:280, 720:1040]  # the South Pacific, 40 by 80 degrees
GLOBE = np.s_[:, :]
FEW_FRAMES = 20  # of the region
MANY_FRAMES = 200
GLOBAL_FRAMES_ON_ONE_CORE = 4
GLOBAL_FRAMES_ON_ALL_CORES = 16
LONG_RECORD = 10_000  # about thirty years of days

# The targets, for ten times the frames:
MOST_TIME_RATIO = 11
MOST_MEMORY_RATIO = 1.5


class Result(NamedTuple):
    """Of one run. Times are in seconds, and memory is in MB."""

    cpu_time: float
    wall_time: float
    resident_memory: float
    working_memory: float | None
    eddies: int
    csv_bytes: int


def tilted(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of each cell of a regular grid, once its pole is moved by 20 degrees."""
    lat, lon = np.radians(np.meshgrid(lat, lon, indexing="ij"))
    x = np.cos(lat) * np.cos(lon)
    y = np.cos(lat) * np.sin(lon)
    z = np.sin(lat)

    tilt = np.radians(20)
    tilted_x = x * np.cos(tilt) - z * np.sin(tilt)
    tilted_z = x * np.sin(tilt) + z * np.cos(tilt)
    return np.degrees(np.arcsin(tilted_z)), np.degrees(np.arctan2(y, tilted_x))


def write_record(path: Path, frames: int, part: tuple = GLOBE, *, curvilinear: bool = False) -> Path:
    """The global grid of 2019, or a part of it, once a day."""
    rows, columns = part
    with netCDF4.Dataset(recording("eddies/global-2019/ssh.nc")) as source:
        lat = source["latitude"][rows]
        lon = source["longitude"][columns]
        heights = source["adt"][:].squeeze()[part]
    if curvilinear:
        lat, lon = tilted(lat, lon)

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", frames)
        file.createDimension("y", heights.shape[0])
        file.createDimension("x", heights.shape[1])
        file.createVariable("lat", "f8", ("y", "x") if curvilinear else ("y",))[:] = lat
        file.createVariable("lon", "f8", ("y", "x") if curvilinear else ("x",))[:] = lon
        file.createVariable("time", "f8", ("time",))[:] = np.arange(frames)
        file["time"].units = "days since 1993-01-01"

        file.createVariable("adt", "f4", ("time", "y", "x"), zlib=True, complevel=1, chunksizes=(1, *heights.shape))
        file["adt"].units = "m"
        for index in range(frames):
            file["adt"][index] = heights
    return path


def detect(path: str, jobs: int) -> None:
    status = main(["detect", path, "--out", f"{path}.csv", "--jobs", str(jobs)])
    assert status == 0


def measure(path: str, warm_up: str, jobs: int, *, trace: bool) -> Result:
    """Detect in this process, which must be a new one."""
    detect(warm_up, jobs=0)
    start = time.perf_counter()
    _, cpu_time = timed(lambda: detect(path, jobs))
    wall_time = time.perf_counter() - start
    units_per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    resident_memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_megabyte

    working_memory = None
    if trace:
        tracemalloc.start()
        detect(path, jobs)
        _, peak = tracemalloc.get_traced_memory()
        working_memory = peak / 1e6

    table = Path(f"{path}.csv").read_bytes()
    eddies = table.count(b"\n") - 1
    return Result(cpu_time, wall_time, resident_memory, working_memory, eddies, len(table))


def run(path: Path, warm_up: Path, *, jobs: int = 0, trace: bool = False) -> Result:
    """`measure` in a new process."""
    arguments = {"path": str(path), "warm_up": str(warm_up), "jobs": jobs, "trace": trace}
    command = [sys.executable, __file__, json.dumps(arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Result(*json.loads(output.splitlines()[-1]))


def report_growth(folder: Path) -> bool:
    """Whether time and memory grow with the frames within their targets."""
    warm_up = write_record(folder / "warm.nc", 1, REGION)
    results = []
    for frames in (FEW_FRAMES, MANY_FRAMES):
        result = run(write_record(folder / f"{frames}.nc", frames, REGION), warm_up, trace=True)
        results.append(result)
        print(
            f"{frames} regional frames: {result.eddies} eddies, {result.cpu_time:.2f} s, "
            f"{result.working_memory:.1f} MB working, {result.resident_memory:.0f} MB resident"
        )

    few, many = results
    time_ratio = many.cpu_time / few.cpu_time
    memory_ratio = many.working_memory / few.working_memory
    print(
        f"{MANY_FRAMES // FEW_FRAMES} times the frames: {time_ratio:.1f} times the time (at most {MOST_TIME_RATIO}), "
        f"{memory_ratio:.2f} times the working memory (at most {MOST_MEMORY_RATIO})\n"
    )
    return time_ratio <= MOST_TIME_RATIO and memory_ratio <= MOST_MEMORY_RATIO


def report_global_costs(folder: Path) -> None:
    frames = GLOBAL_FRAMES_ON_ONE_CORE
    for name in ("regular", "curvilinear"):
        curvilinear = name == "curvilinear"
        record = write_record(folder / f"{name}.nc", frames, curvilinear=curvilinear)
        warm_up = write_record(folder / "warm.nc", 1, REGION, curvilinear=curvilinear)
        result = run(record, warm_up)
        scale = LONG_RECORD / frames
        print(
            f"a {name} global grid: {result.cpu_time / frames:.2f} s, {result.resident_memory:.0f} MB resident; "
            f"{LONG_RECORD:,} of them: {result.cpu_time * scale / 3600:.1f} core hours, "
            f"{result.eddies * scale / 1e6:.0f} million eddies, {result.csv_bytes * scale / 1e9:.1f} GB of CSV"
        )

    frames = GLOBAL_FRAMES_ON_ALL_CORES
    cores = cpu_count()
    result = run(write_record(folder / "whole.nc", frames), warm_up, jobs=cores)
    print(f"{frames} regular ones on {cores} cores, with the workers' start: {result.wall_time / frames:.2f} s each")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(**json.loads(sys.argv[1]))))
    else:
        with skipping(), tempfile.TemporaryDirectory() as scratch:
            within_targets = report_growth(Path(scratch))
            report_global_costs(Path(scratch))
            sys.exit(0 if within_targets else "a target is missed")
