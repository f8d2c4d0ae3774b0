"""The report and the viewer in headless Chromium, with no network."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import workbench

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
NAME = "<b onclick=alert(1)>R&amp;D %{x} $a$ <!--<script>"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium"),
    pytest.mark.xdist_group("browser"),
]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page raises, or asks for anything else."""
    problems = []
    context = browser.new_context(offline=True, permissions=["clipboard-read", "clipboard-write"])
    context.set_default_timeout(120_000)

    def note_exception(error):
        problems.append(error)

    def note_console_error(message):
        if message.type == "error":
            problems.append(message.text)

    def note_network_request(request):
        if request.url.startswith("http"):
            problems.append(request.url)

    def open_page(path, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", note_exception)
        page.on("console", note_console_error)
        page.on("request", note_network_request)
        page.goto(Path(path).resolve().as_uri())
        return settled(page)

    yield open_page
    context.close()
    assert not problems


@pytest.fixture
def swept(sightings, tmp_path):
    sweep = {"sigma": [1, 2, 4], "moving-mean.window": [2, 5]}
    return workbench.compare("sightings-walk", sweep=sweep, trials=5, jobs=0, out=tmp_path / "out")


def settled(page):
    page.wait_for_selector("body[data-ready=true]")
    return page


def choose(page, label, text):
    page.get_by_label(label, exact=True).first.select_option(label=text)
    settled(page)


def traces(page, chart, key):
    script = "([id, key]) => document.getElementById(id).data.filter(t => t[key]).map(t => t[key])"
    return page.evaluate(script, [chart, key])


def column(page, number):
    return page.locator(f"#ranking tbody td:nth-child({number})").all_inner_texts()


def illustrated_trials(comparison):
    """The trials of the cell that the page opens on."""
    illustrated = [cell["illustrated"] for cell in comparison.record["cells"]]
    return comparison.trials.loc[illustrated.index(True)]


def point_at(page, dot):
    dot.scroll_into_view_if_needed()
    box = dot.bounding_box()
    x = box["x"] + box["width"] / 2
    y = box["y"] + box["height"] / 2
    page.mouse.move(x, y, steps=3)
    return page.locator(".hovertext").first.text_content()


def test_the_controls_choose_what_is_shown(visit, swept):
    page = visit(swept.folder / "report.html")
    summary = swept.summary
    assert "moving-mean wins clearly" in page.locator("#answers").inner_text()
    choose(page, "Metric", "gospa")
    choose(page, "moving-mean.window", "2")
    choose(page, "sigma", "4")
    rows = summary[(summary["method"] == "moving-mean") & (summary["moving-mean.window"] == 2)]
    assert traces(page, "sweep", "y")[0] == pytest.approx(rows["gospa"].tolist(), rel=1e-5)
    assert column(page, 2)[0].startswith(f"{rows['gospa'].iloc[2]:.2f} [")
    scores = swept.trials.loc[rows.index[2]].pivot(index="trial", columns="method", values="gospa")
    differences = scores["as-seen"] - scores["moving-mean"]
    assert traces(page, "paired", "x")[0] == pytest.approx(differences.tolist(), abs=1e-3)
    tooltip = point_at(page, page.locator("#sweep .point").nth(2))
    assert f"sigma = 4gospa {rows['gospa'].iloc[2]:.4g} [" in tooltip

    choose(page, "Curves along", "moving-mean.window")
    rows = summary.query("method == 'moving-mean' and sigma == 4")
    assert traces(page, "sweep", "x")[0] == [2, 5]
    assert traces(page, "cost", "x")[0] == pytest.approx(rows["seconds"].tolist(), rel=1e-5)
    assert traces(page, "errors", "name") == ["moving-mean", "as-seen"]

    for expected in (["moving-mean", "as-seen"], ["as-seen", "moving-mean"]):
        page.locator("#ranking").get_by_role("button", name="median").press("Enter")
        assert column(page, 1) == expected
    page.get_by_role("checkbox", name="as-seen").press("Space")
    assert column(settled(page), 1) == traces(page, "errors", "name") == ["moving-mean"]
    assert page.evaluate("document.activeElement.parentNode.textContent").endswith("as-seen")


def test_boxes_stand_at_the_quartiles(visit, swept):
    page = visit(swept.folder / "report.html")
    scores = illustrated_trials(swept).query("method == 'moving-mean'")["charged_rmse"]
    corners = sorted(set(traces(page, "spread", "x")[0]) - {None})
    assert corners == pytest.approx(scores.quantile([0, 0.25, 0.5, 0.75, 1]).tolist(), rel=1e-4)


def test_a_reader_can_open_plotlys_licence(visit, swept):
    page = visit(swept.folder / "report.html")
    page.get_by_text("This page includes plotly.js").click()
    notice = page.locator("#licence pre")
    assert notice.is_visible()
    assert "Permission is hereby granted, free of charge" in notice.inner_text()


def test_a_trial_opens_plays_and_replays(visit, swept):
    page = visit(swept.folder / "report.html")
    choose(page, "Method", "as-seen")
    page.get_by_role("button", name="worst trial").click()
    settled(page).get_by_role("button", name="Copy").click()
    page.get_by_role("button", name="Copied").wait_for()
    worst = illustrated_trials(swept).query("method == 'as-seen'").nlargest(1, "charged_rmse").iloc[0]
    assert page.evaluate("navigator.clipboard.readText()") == worst["replay"]

    truth = workbench.simulate("sightings-walk", seed=int(worst["seed"]), sigma=2).truth
    for key in ("Home", "ArrowRight", "ArrowRight"):
        page.get_by_role("slider").press(key)
    page.get_by_text("time 2", exact=True).wait_for()
    assert traces(page, "map", "x")[-2][:-1] == pytest.approx(truth["x"][:3].tolist(), abs=1e-3)
    page.get_by_role("button", name="Play").click()
    page.get_by_text("time 49", exact=True).wait_for()


def test_it_fits_a_phone_and_needs_no_colours(visit, swept):
    page = visit(swept.folder / "report.html", width=360)
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    for key, part in (("marker", "symbol"), ("line", "dash")):
        assert len({style[part] for style in traces(page, "sweep", key)}) == 2


def test_names_stay_text(visit, sightings, tmp_path):
    datasets = [workbench.simulate("sightings-walk", seed=seed) for seed in (1, 2)]
    datasets[0].name = NAME
    datasets[1].name = "</script><i>"
    workbench.compare(datasets, jobs=0, out=tmp_path)
    page = visit(tmp_path / "report.html")
    assert page.locator("#answers a").all_inner_texts()[1:] == [NAME, "</script><i>"]
    assert NAME in point_at(page, page.locator("#paired .point").first)
    assert page.locator("b, i").count() == 0


def test_a_recording_has_the_same_viewer(visit, tmp_path):
    @workbench.method("first", problem="toa")
    def first(data, rng):
        estimate = workbench.Estimate.from_arrays(data.space, data.times[:1], data.sensors.mean(axis=0)[None])
        estimate.warnings = [NAME]
        return estimate

    sensors = pd.DataFrame({"sensor": [NAME, "b", "c"], "lat": [60, 60.01, 60], "lon": [5, 5, 5.02]})
    arrivals = sensors[["sensor"]].assign(time=[f"2020-02-29T10:00:0{n}.25Z" for n in range(3)])
    model = {"signal_speed": 340, "sigma": 0.01}
    dataset = workbench.Dataset("toa", {"arrivals": arrivals, "sensors": sensors}, model)
    run = workbench.track(dataset, "first")

    page = visit(run.save(tmp_path) / "tracks.html", width=360)
    assert page.get_by_text(f"Warning: {NAME}").is_visible()
    assert page.locator("#now").inner_text() == "time 2020-02-29 10:00:02.250"
    assert NAME in page.locator("#map .textpoint").all_text_contents()
    assert NAME in page.locator("#readings .ytick").all_text_contents()
    assert not (run.save(tmp_path, plot=False) / "tracks.html").exists()
