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
VISITS = 5


def report_folder():
    if len(sys.argv) > 1:
        return Path(sys.argv[1])
    return workbench.compare(trials=16, out="results/compare", progress=False).folder


def time_one_visit(browser, report):
    """The seconds until the page shows its table, its first chart and its last chart."""
    page = browser.new_context(offline=True).new_page()
    page.add_init_script(WATCH)
    page.goto(report.as_uri())
    seconds = page.evaluate("timed")
    page.context.close()
    return seconds


report = (report_folder() / "report.html").resolve()
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
    visits = [time_one_visit(browser, report) for _ in range(VISITS)]

table, first_chart, last_chart = map(median, zip(*visits, strict=True))
megabytes = report.stat().st_size / 1e6
print(f"{megabytes:.1f} MB; answers in {table:.1f} s, charts from {first_chart:.1f} to {last_chart:.1f} s")
