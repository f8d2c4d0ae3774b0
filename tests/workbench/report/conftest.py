import shutil
import subprocess

import pytest


@pytest.fixture
def pdflatex(tmp_path):
    """Sets some LaTeX as an article in `tmp_path`, and returns the log."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")

    def run(body, layout):
        head = rf"\documentclass[{layout}]{{article}}\usepackage{{booktabs}}"
        (tmp_path / "paper.tex").write_text(rf"{head}\begin{{document}}{body}\end{{document}}")
        command = ["pdflatex", "-halt-on-error", "paper.tex"]
        process = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300, check=False)
        log = process.stdout.decode(errors="replace")
        assert process.returncode == 0, log
        return log

    return run
