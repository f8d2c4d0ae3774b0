"""The size of `make compare`'s report, and how long Chromium takes to show it. An argument names another folder."""

import shutil
import sys
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

import workbench

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

if sys.argv[1:]:
    folder = Path(sys.argv[1])
else:
    workbench.compare(trials=16, out=(folder := Path("results/compare")), progress=False)
report, times = (folder / "report.html").resolve(), []
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
    for _ in range(5):
        page = browser.new_context(offline=True).new_page()
        start = time.perf_counter()
        page.goto(report.as_uri())
        loaded = time.perf_counter()
        page.wait_for_selector("body[data-ready=true]")
        times.append((loaded - start, time.perf_counter() - start))
        page.context.close()
loaded, drawn = map(median, zip(*times, strict=True))
print(f"{report.stat().st_size / 1e6:.1f} MB; the answers show in {loaded:.2f} s, and every chart in {drawn:.2f} s")
