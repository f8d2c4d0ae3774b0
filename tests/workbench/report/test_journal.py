import math

import pytest

import workbench
from workbench.report.journal import round_to_interval
from workbench.report.markup import latex_text

LONG = "a-method-with-a-name-that-goes-on-and-on-and_WWWWWWWWWWWWWWWWWWWWWWWWWWWWWW"


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ((3.14159, 2.7, 3.6), ("3.1", "0.5", "0.4", 0)),
        ((3.14159, 3.02, 3.26), ("3.14", "0.12", "0.12", 0)),
        ((96612.3, 91000, 103000), ("97000", "6000", "6000", 0)),
        ((-0.001, -0.5, 0.5), ("0.0", "0.5", "0.5", 0)),
        ((2.3456e-7, 2.3e-7, 2.4e-7), ("2.35", "0.05", "0.05", -7)),
        ((0.98765, math.nan, math.nan), ("0.988", "", "", 0)),
        ((0, 0, 0), ("0", "", "", 0)),
    ],
)
def test_digits_end_where_the_interval_begins(interval, expected):
    assert round_to_interval(*interval) == expected


def test_letters_that_pdflatex_lacks_are_spelt_out():
    assert latex_text("Tromsø é σ 鯨 a--b") == r"Troms\o{} \'{e} $\sigma$ {[}U+9BE8{]} a-{}-b"  # noqa: RUF001


def test_the_best_is_bold_and_a_tie_is_marked_whatever_the_reference(sightings, tmp_path):
    methods = {"three": "moving-mean", "four": "moving-mean", "raw": "as-seen"}
    arguments = {"set": {"four.window": 4}, "sweep": {"sigma": [1, 9]}, "reference": "raw", "trials": 4}
    workbench.compare("sightings-walk", methods, **arguments, jobs=0, out=tmp_path)
    lines = (tmp_path / "summary.tex").read_text().splitlines()
    assert r"sigma & 1 & 9 \\" in lines
    rows = {}
    for line in lines:
        name, *entries = line.split(" & ")
        rows[name] = entries

    summary = workbench.compare("sightings-walk", methods, **arguments | {"reference": None}, jobs=0).summary
    assert set(summary["verdict"]) == {"best", "no clear difference", "worse"}
    for cell, row in zip(summary.index, summary.itertuples(), strict=True):
        entry = rows[row.method][cell]
        assert ("mathbf" in entry) == (row.verdict == "best")
        assert ("dagger" in entry) == (row.verdict == "no clear difference")


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["onecolumn", "twocolumn"])
def test_the_tables_fit_the_page(sightings, pdflatex, tmp_path, layout):
    workbench.simulate("sightings-walk", out=tmp_path / "*R&D_50%$ Tromsø 鯨")
    methods = {LONG: "as-seen", **{f"m{n}": "moving-mean" for n in range(5)}}
    arguments = {"sweep": {"sigma": [1e-6, 1, 1e3, 1e7]}, "trials": 3, "jobs": 0}
    workbench.compare("sightings-walk", methods, **arguments, out=tmp_path / "a")
    workbench.compare(next(tmp_path.glob("*R&D*")), methods, jobs=0, out=tmp_path / "b")

    inputs = r"\input{a/summary}\input{a/summary-wide}\input{b/summary}\input{b/summary-wide}"
    log = pdflatex(inputs, layout)
    assert "Overfull \\hbox" not in log, log
