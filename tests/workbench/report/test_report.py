import pickle

import pandas as pd
import pytest

import workbench

NAME = "=<b>R&D_50%$"


@pytest.fixture
def folder(tmp_path, sightings):
    workbench.simulate("sightings-walk", out=tmp_path / NAME)
    workbench.compare(tmp_path / NAME, sweep={"moving-mean.window": [1, 5]}, jobs=0, out=tmp_path / "out")
    return tmp_path / "out"


def test_a_users_name_stays_text_in_every_format(folder):
    assert "<b>" not in (folder / "report.html").read_text()
    assert r"=\textless{}b\textgreater{}R\&D\_50\%\$" in (folder / "summary.tex").read_text()
    assert r"=\<b\>R\&D\_50%\$" in (folder / "summary.md").read_text()
    assert set(pd.read_csv(folder / "summary.csv")["scenario"]) == {f"'{NAME}"}


@pytest.mark.slow
def test_figures_export_at_a_columns_width_with_their_data(cli, folder):
    assert cli("report", folder, "--format", "svg", "--format", "pdf", "--format", "png").status == 0
    starts = sorted(path.read_bytes()[:4] for path in folder.glob("chart-*"))
    assert starts == [b"%PDF"] * 4 + [b"<?xm"] * 4 + [b"meth"] * 4 + [b"\x89PNG"] * 4
    (pdf,) = folder.glob("chart-*window.pdf")
    assert b"/MediaBox [ 0 0 237.6 " in pdf.read_bytes()
    assert b"/FontFile2" in pdf.read_bytes()

    points = pd.read_csv(pdf.with_suffix(".csv"))
    summary = pd.read_csv(folder / "summary.csv")
    shown = points[points["metric"] == "charged_rmse"]
    expected = summary[["method", "moving-mean.window", "mean"]].values.tolist()
    assert shown[["method", "value", "mean"]].values.tolist() == expected


@pytest.mark.slow
def test_python_gets_the_figures_to_restyle(sightings, tmp_path):
    sweep = {"sigma": [1, 2, 4], "moving-mean.window": [1, 3, 9]}
    comparison = workbench.compare("sightings-walk", sweep=sweep, trials=2, jobs=0)
    figures = comparison.figures("gospa", at={"sigma": 4}, width=5)
    rows = comparison.summary.query("method == 'moving-mean' and sigma == 4")
    (axes,) = figures["chart-sightings-walk-moving-mean.window"].axes
    assert axes.lines[1].get_xydata().tolist() == rows[["moving-mean.window", "gospa"]].values.tolist()

    figure = figures["chart-sightings-walk-cpu"]
    (axes,) = figure.axes
    assert axes.lines[1].get_xydata().tolist() == rows[["seconds", "gospa"]].values.tolist()
    assert figure.get_figwidth() == 5
    assert axes.get_yticklabels()[0].get_fontsize() == 8
    figure.savefig(tmp_path / "mine.pdf")
    assert b"/Type3" not in (tmp_path / "mine.pdf").read_bytes()
    with pytest.raises(workbench.InputError, match="its values are 1, 2, 4"):
        comparison.figures(at={"sigma": 3})
    with pytest.raises(workbench.InputError, match="gospa"):
        comparison.figures("gospaa")


def test_a_papers_figure_is_printed_with_its_points(tmp_path):
    @workbench.paper("squares", problem="toa")
    def squares(folio):
        """Squares."""
        with folio.figure("figure-1", "A parabola.") as figure:
            figure.add_subplot().plot([1, 2, 3], [1, 4, 9], label="square")

    claims = workbench.figures("squares", out=tmp_path, formats=["pdf"])
    points = pd.read_csv(tmp_path / "squares/figure-1.csv")
    assert points[["series", "x", "y"]].values.tolist() == [["square", n, n * n] for n in (1, 2, 3)]
    assert claims.copy().attrs["figures"]["squares/figure-1"].get_figwidth() == pytest.approx(6.9)
    assert pickle.loads(pickle.dumps(claims)).attrs["out"] == tmp_path
