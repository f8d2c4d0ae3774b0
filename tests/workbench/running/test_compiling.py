import os
import subprocess
import sys

import pytest

COUNT_COMPILING = """
import workbench
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    dataset = workbench.simulate("binary-circle", seed=5)
    workbench.score(workbench.track(dataset, "abc-pt"), dataset)
print(len(compiled.buffer))
"""


@pytest.mark.slow
def test_nothing_is_left_to_compile_after_the_command(tmp_path):
    def python(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)

    command = python("-m", "workbench", "compile", "abc-rej", "abc-pt", "--jobs", "2")
    assert command.stdout == "compiled: abc-rej, abc-pt\n"
    assert "2/2" in command.stderr
    assert list(tmp_path.rglob("*.nbc"))
    assert python("-c", COUNT_COMPILING).stdout == "0\n"


def test_an_unknown_name_is_refused(refused):
    assert "neither a built-in method nor the problem of one" in refused("compile", "nothing")
