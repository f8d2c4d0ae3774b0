"""`report.html`: the answers, and then the means to explore them."""

from typing import Any

import pandas as pd

from ..experiments.ranking import Row
from ..experiments.results import Results
from ..experiments.summary import Contest, shown_cells
from ..plots.viewer.pages import render
from .across_text import html_tables
from .answers import answers
from .explorer import explore
from .formatting import method_labels, settings_text
from .headlines import caveats, leaders
from .tables import combined_tables, rows_of_summary, sweep_tables

MOST_FAILURES = 50  # trials.csv has them all
MOST_SWEEP_TABLES = 100  # sweeps.csv has them all
MOST_PICTURES = 60


def report_page(results: Results, contests: list[Contest]) -> str:
    """The text of the page, which has a section for each scenario or dataset. `contests` has one for each cell."""
    record = results.record
    cells_by_scenario: dict[str, list[int]] = {}
    for cell_number, cell in shown_cells(record).items():
        cells_by_scenario.setdefault(cell["scenario"], []).append(cell_number)

    sections = [_section(results, contests, cell_numbers) for cell_numbers in cells_by_scenario.values()]
    _limit_pictures(sections)
    failures = _distinct_failures(results)
    return render(
        "report/page.html",
        record=record,
        sections=sections,
        across=html_tables(results),
        failures=failures.head(MOST_FAILURES).to_dict("records"),
        more_failures=max(len(failures) - MOST_FAILURES, 0),
        data=explore(results, contests),
        maps=results._examples.maps,
    )


def _section(results: Results, contests: list[Contest], cell_numbers: list[int]) -> dict[str, Any]:
    """What the page says of one scenario. Its answer and pictures are those of one cell, the illustrated one."""
    record = results.record
    illustrated = next(n for n in cell_numbers if record["cells"][n]["illustrated"])
    cell = record["cells"][illustrated]
    contest = contests[illustrated]
    fixed_parameters = {key: value for key, value in cell["parameters"].items() if key not in cell["swept"]}
    rows = _rows_of_cell(results, illustrated)
    return {
        "name": cell["scenario"],
        "summary": cell["summary"],
        "parameters": settings_text(fixed_parameters),
        "example": settings_text(cell["swept"]),
        "answers": answers(contest, contest.metric, record["choices"].get("reference")),
        "caveats": caveats(record, cell, rows),
        "truthless": contest.metric == "seconds",
        "leaders": leaders([_rows_of_cell(results, cell_number) for cell_number in cell_numbers]),
        "combined": [table for cell_number in cell_numbers for table in combined_tables(results, cell_number)],
        "sweeps": sweep_tables(results, cell_numbers)[:MOST_SWEEP_TABLES],
        "methods": _methods(results, illustrated),
    }


def _methods(results: Results, cell_number: int) -> list[dict[str, Any]]:
    """The description, options and picture of each method of a cell."""
    record = results.record
    cell = record["cells"][cell_number]

    # A pool whose datasets have no sections of their own shows the pictures of the first.
    pictured_scenario = cell["scenario"]
    first_member = cell.get("pools", [cell_number])[0]
    if first_member not in shown_cells(record):
        pictured_scenario = record["cells"][first_member]["scenario"]

    return [
        {
            "name": name,
            "label": label,
            **record["methods"][name],
            "options": settings_text(cell["options"][name]),
            "picture": results.pictures.get((pictured_scenario, name)),
        }
        for name, label in method_labels(_rows_of_cell(results, cell_number)).items()
    ]


def _rows_of_cell(results: Results, cell_number: int) -> list[Row]:
    return rows_of_summary(results.record, results.summary.loc[[cell_number]])


def _limit_pictures(sections: list[dict[str, Any]]) -> None:
    methods = []
    for section in sections:
        methods += section["methods"]
    for method in methods[MOST_PICTURES:]:
        method["picture"] = None


def _distinct_failures(results: Results) -> pd.DataFrame:
    """A row for each scenario, method and error: how many trials failed so, the first of them, and its command."""
    groups = results.failures.groupby(["scenario", "method", "error"], sort=False)
    table = groups.agg(size=("trial", "size"), first=("trial", "first"), replay=("replay", "first"))
    return table.reset_index()
