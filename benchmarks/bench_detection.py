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

from harness import recordings, timed

import netCDF4
import numpy as np
from loky import cpu_count

from workbench.cli import main

FEW, MANY = 20, 200  # frames of a region
REGION = np.s_[120:280, 720:1040]  # the South Pacific, 40 by 80 degrees
ALONE, SHARED = 4, 16  # global frames on one core, and on all
RECORD = 10_000  # about thirty years of days
MOST_TIME, MOST_MEMORY = 11, 1.5


def write(path: Path, frames: int, part: tuple = np.s_[:, :], curved: bool = False) -> Path:
    """The global grid of 2019, or a part of it, once a day. A `curved` one has its pole moved by 20 degrees."""
    with netCDF4.Dataset(recordings() / "eddies/global-2019/ssh.nc") as source:
        lat, lon, heights = source["latitude"][part[0]], source["longitude"][part[1]], source["adt"][:].squeeze()[part]
    coordinates = {"lat": (("y",), lat), "lon": (("x",), lon)}
    if curved:
        north, east, tilt = *np.radians(np.meshgrid(lat, lon, indexing="ij")), np.radians(20)
        x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
        coordinates = {"lat": (("y", "x"), np.degrees(np.arcsin(z))), "lon": (("y", "x"), np.degrees(np.arctan2(y, x)))}
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", "y", "x"), (frames, *heights.shape), strict=True):
            file.createDimension(name, size)
        for name, (dimensions, values) in (coordinates | {"time": (("time",), np.arange(frames))}).items():
            file.createVariable(name, "f8", dimensions)[:] = values
        file.createVariable("adt", "f4", ("time", "y", "x"), zlib=True, complevel=1, chunksizes=(1, *heights.shape))
        file["time"].units, file["adt"].units = "days since 1993-01-01", "m"
        for index in range(frames):
            file["adt"][index] = heights
    return path


def measure(path: str, warm: str, jobs: str, trace: str) -> None:
    def detect(file: str, jobs: str) -> None:
        assert main(["detect", file, "--out", f"{file}.csv", "--jobs", jobs]) == 0

    detect(warm, "0")
    start = time.perf_counter()
    result = {"cpu": timed(lambda: detect(path, jobs))[1], "wall": time.perf_counter() - start}
    result["resident"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    if trace:
        tracemalloc.start()
        detect(path, jobs)
        result["working"] = tracemalloc.get_traced_memory()[1] / 1e6
    print(json.dumps(result))


def run(path: Path, warm: Path, jobs: int = 0, trace: bool = False) -> dict[str, float]:
    command = [sys.executable, __file__, path, warm, str(jobs), "trace" * trace]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])
    table = Path(f"{path}.csv").read_bytes()
    return result | {"eddies": table.count(b"\n") - 1, "bytes": len(table)}


def report(folder: Path) -> bool:
    warm = write(folder / "warm.nc", 1, REGION)
    few, many = (run(write(folder / f"{n}.nc", n, REGION), warm, trace=True) for n in (FEW, MANY))
    for frames, own in ((FEW, few), (MANY, many)):
        print(
            f"{frames} regional frames: {own['eddies']} eddies, {own['cpu']:.2f} s, {own['working']:.1f} MB working, "
            f"{own['resident']:.0f} MB resident"
        )
    slower, larger = many["cpu"] / few["cpu"], many["working"] / few["working"]
    print(f"{MANY // FEW} times the frames: {slower:.1f} times the time (at most {MOST_TIME}), ", end="")
    print(f"{larger:.2f} times the working memory (at most {MOST_MEMORY})\n")

    for name, curved in (("regular", False), ("curvilinear", True)):
        own = run(write(folder / f"{name}.nc", ALONE, curved=curved), write(warm, 1, REGION, curved))
        each = own["cpu"] / ALONE
        print(
            f"a {name} global grid: {each:.2f} s, {own['resident']:.0f} MB resident; {RECORD:,} of them: "
            f"{each * RECORD / 3600:.1f} core hours, {own['eddies'] / ALONE * RECORD / 1e6:.0f} million eddies, "
            f"{own['bytes'] / ALONE * RECORD / 1e9:.1f} GB of CSV"
        )
    own = run(write(folder / "whole.nc", SHARED), warm, cpu_count())
    print(f"{SHARED} regular ones on {cpu_count()} cores, with the workers' start: {own['wall'] / SHARED:.2f} s each")
    return slower <= MOST_TIME and larger <= MOST_MEMORY


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(0 if report(Path(scratch)) else "a target is missed")
