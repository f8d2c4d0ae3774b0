"""The size of `make compare`'s report, and how long Chromium takes to show it. An argument names another folder."""

import shutil
import sys
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

import workbench

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
# The page's own clock, in seconds at which each of these first appears.
WATCH = """
const appears = (selector) => new Promise((resolve) =>
  new MutationObserver(() => document.querySelector(selector) && resolve(performance.now() / 1000))
    .observe(document, { subtree: true, childList: true, attributes: true }));
window.timed = Promise.all(["#ranking tbody tr", ".main-svg", "body[data-ready=true]"].map(appears));
"""

if sys.argv[1:]:
    folder = Path(sys.argv[1])
else:
    workbench.compare(trials=16, out=(folder := Path("results/compare")), progress=False)
report, times = (folder / "report.html").resolve(), []
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
    for _ in range(5):
        page = browser.new_context(offline=True).new_page()
        page.add_init_script(WATCH)
        page.goto(report.as_uri())
        times.append(page.evaluate("timed"))
        page.context.close()
table, first, last = map(median, zip(*times, strict=True))
print(f"{report.stat().st_size / 1e6:.1f} MB; answers in {table:.1f} s, charts from {first:.1f} to {last:.1f} s")
