"""`report.html`: the answers, and then the means to explore them."""

from typing import Any

from ..experiments.results import Results
from ..experiments.summary import Contest, shown_cells
from ..plots.viewer.pages import render
from .answers import answer
from .explorer import explore, leaders
from .tables import settings, sweep_tables

MOST_FAILURES, MOST_TABLES = 50, 100  # trials.csv and sweeps.csv have them all
MOST_PICTURES = 60


def report_page(results: Results, contests: list[Contest]) -> str:
    record = results.record
    scenarios: dict[str, list[int]] = {}
    for number, cell in shown_cells(record).items():
        scenarios.setdefault(cell["scenario"], []).append(number)
    failures = results.failures.groupby(["scenario", "method", "error"], sort=False).agg(
        size=("trial", "size"), first=("trial", "first"), replay=("replay", "first")
    )
    sections = [_section(results, contests, numbers) for numbers in scenarios.values()]
    for method in [method for section in sections for method in section["methods"]][MOST_PICTURES:]:
        method["picture"] = None
    return render(
        "report/page.html",
        record=record,
        sections=sections,
        failures=failures.head(MOST_FAILURES).reset_index().to_dict("records"),
        more_failures=max(len(failures) - MOST_FAILURES, 0),
        data=explore(results, contests),
        maps=results._examples.maps,
    )


def _section(results: Results, contests: list[Contest], numbers: list[int]) -> dict[str, Any]:
    record = results.record
    shown, example = next((n, record["cells"][n]) for n in numbers if record["cells"][n]["illustrated"])
    name = example["scenario"]
    swept = example["swept"]
    # A pool that hides its datasets shows the first one's pictures.
    first = example.get("pools", [shown])[0]
    drawn = name if first in shown_cells(record) else record["cells"][first]["scenario"]
    return {
        "name": name,
        "summary": example["summary"],
        "parameters": settings({key: value for key, value in example["parameters"].items() if key not in swept}),
        "example": settings(swept),
        "answer": answer(contests[shown], contests[shown].metric, record["choices"].get("reference")),
        "truthless": contests[shown].metric == "seconds",
        "leaders": leaders(results, numbers),
        "sweeps": sweep_tables(results, numbers)[:MOST_TABLES],
        "methods": [
            {
                "name": method,
                **record["methods"][method],
                "options": settings(example["options"][method]),
                "picture": results.pictures.get((drawn, method)),
            }
            for method in results.summary.loc[[shown], "method"]
        ],
    }
