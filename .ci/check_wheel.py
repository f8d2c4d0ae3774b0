"""Install a wheel in a new environment, and use it from a folder that holds a user's own `methods.py`."""

import os
import socket
import subprocess
import sys
import venv
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

wheel, root = Path(sys.argv[1]).resolve(), Path(__file__).parents[1]
packed = set(zipfile.ZipFile(wheel).namelist())
for top in ("workbench", "methods", "scenarios", "recordings"):
    for file in (root / top).rglob("*"):
        name = "workbench/" * (top != "workbench") + file.relative_to(root).as_posix()
        if file.is_file() and "__pycache__" not in file.parts and name not in packed:
            sys.exit(f"{name} is not in the wheel")

with TemporaryDirectory() as scratch, socket.socket() as deaf:
    folder = Path(scratch)
    # A mirror that refuses every connection, so the figures go without the catalogue, as they must offline.
    deaf.bind(("127.0.0.1", 0))
    os.environ["WORKBENCH_MIRROR"] = f"http://127.0.0.1:{deaf.getsockname()[1]}"
    os.environ["WORKBENCH_CACHE"] = str(folder / "cache")
    venv.create(folder / "env", with_pip=True)
    subprocess.run([folder / "env/bin/pip", "install", "--quiet", wheel], check=True)
    (folder / "methods.py").write_text("raise SystemExit('the workbench imported the user\\'s methods.py')\n")
    for command in (
        "compare eddy-features --trials 2",
        "new-method mine --problem toa",
        "check mine",
        "data list seagap",
        "figures --quick",
    ):
        subprocess.run([folder / "env/bin/python", "-m", "workbench", *command.split()], cwd=folder, check=True)
