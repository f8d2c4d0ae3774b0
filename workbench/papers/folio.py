"""What a paper's function fills: its figures, and a table of its claims beside what we measure."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ..core import registry
from ..core.errors import InputError, RunError, warn
from ..experiments.conducting import Methods, Sources, conduct, define
from ..experiments.runner import Runner
from ..files.catalogue.cache import fetch
from ..files.catalogue.names import in_catalogue, one_part
from ..report.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HOLDS = "holds"
FAILS = "does not hold"
UNDECIDED = "cannot be decided"


class Claim(NamedTuple):
    """A row of a paper's table of claims. `Folio.claim` describes the fields."""

    where: str
    claim: str
    test: str
    measured: str
    verdict: str


@dataclass
class Contents:
    """What a paper's function has made.

    Attributes:
        figures: By name, each with its caption.
        tables: By name, each with its caption.
        claims: In the order in which they were made.
        notes: Paragraphs for the head of the paper's page.
        absent: For each figure of the paper that is not regenerated, the reason.
        guests_shown: Whether any comparison has included the user's methods.
    """

    figures: dict[str, tuple[Figure, str]] = field(default_factory=dict)
    tables: dict[str, tuple[pd.DataFrame, str]] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    absent: dict[str, str] = field(default_factory=dict)
    guests_shown: bool = False


@dataclass
class Folio:
    """What a paper's function receives, and fills.

    Attributes:
        quick: Whether to run few trials, enough to try the pipeline but not to trust the figures.
        data: The folder of real recordings that the user gave, or None.
        guests: The names of the user's methods, which are to join the paper's comparisons.
    """

    quick: bool
    data: Path | None
    guests: list[str]
    _folder: Path
    _runner: Runner
    _contents: Contents

    def with_guests(self, *methods: str, learned: bool = True) -> list[str]:
        """The methods of a comparison, and then the `guests`.

        Args:
            *methods: Those that it always has.
            learned: False for a figure of one recording, where a learned guest has nothing to train on. A note then
                says that it is left out.
        """
        self._contents.guests_shown = True
        guests = []
        for name in self.guests:
            if registry.find_method(name).fit is None:
                guests.append(name)
            elif learned:
                guests.append(name)
                self.note(f"`{name}` is a learned method, and was trained on other draws of each scenario.")
            else:
                self.note(f"`{name}` is left out of the figures of a single recording: it has nothing to train on.")
        return list(dict.fromkeys([*methods, *guests]))

    def compare(self, name: str, sources: Sources, methods: Methods, **settings: Any) -> Comparison:
        """A comparison that is stored, so that a second run resumes. A failed trial is an error.

        Args:
            name: Its folder, under the paper's `runs/`.
            **settings: Those of `compare` that define an experiment, such as `trials`, `set` and `sweep`.

        The other arguments are `compare`'s.
        """
        experiment, resolved_sources = define(sources, methods, **settings)
        store_folder = self._folder / "runs" / name
        results = conduct(experiment, resolved_sources, self._runner, store_folder, pictures=False)
        if not results.failures.empty:
            failure = results.failures.iloc[0]
            raise RunError(f"{failure['error']}; to see it again: {failure['replay']}")
        return Comparison(**vars(results))

    def recording(self, name: str, *, otherwise: str | None = None) -> Path | None:
        """The path of a real recording, from `data` or the catalogue. One that cannot be had leaves a note of why.

        Args:
            name: Its path within `data`; or `data:NAME` or `data:NAME/PART`, for one of the catalogue.
            otherwise: The `data:` name of the same recording, for when `data` lacks it.
        """
        if self.data is not None and (self.data / name).exists():
            return self.data / name
        catalogued = name if in_catalogue(name) else otherwise
        if catalogued is None:
            if self.data is not None:
                warn(f"{self.data / name}: no such recording; its figures are left out")
            self.note(
                f"The figures of `{name}` are left out: it is not in the catalogue, so they need `--data DIR`, with "
                "that recording in DIR."
            )
            return None

        part = one_part(catalogued)
        try:
            return fetch([part])[0]
        except InputError as error:
            warn(f"the figures of {part} are left out: {error}")
            self.note(f"The figures of `{part}` are left out: {error}")
            return None

    @contextmanager
    def figure(self, name: str, caption: str, width: float = 11, height: float = 4.5) -> Iterator[Figure]:
        """An empty figure, to draw into within a `with` block.

        Args:
            name: It becomes `<name>.png`.
            caption: Its text on the paper's page.
            width: In inches.
            height: In inches.
        """
        from ..plots.style import canvas

        with canvas(width, height) as figure:
            yield figure
        self._contents.figures[name] = figure, caption

    def table(self, name: str, caption: str, table: pd.DataFrame) -> None:
        """Add a table to the paper's page.

        Args:
            name: It becomes `<name>.csv`.
            caption: Its text on the paper's page.
            table: Its rows.
        """
        self._contents.tables[name] = table, caption

    def claim(self, where: str, claim: str, test: str, measured: str, holds: bool | None) -> None:
        """Record one of the paper's claims, with its outcome.

        Args:
            where: Its place in the paper, such as "Figure 4".
            claim: What the paper says, in our words.
            test: How we test it.
            measured: What we found.
            holds: The computed outcome of the test. None if it cannot be decided, because the trials lack the power or
                the paper omits a setting.
        """
        if holds is None:
            verdict = UNDECIDED
        elif holds:
            verdict = HOLDS
        else:
            verdict = FAILS
        self._contents.claims.append(Claim(where, claim, test, measured, verdict))

    def absent(self, where: str, reason: str) -> None:
        """List a figure or table of the paper that is not regenerated.

        Args:
            where: Its place in the paper, such as "Figure 2".
            reason: Why not, such as that it is a diagram.
        """
        self._contents.absent[where] = reason

    def note(self, text: str) -> None:
        """A paragraph for the head of the paper's page.

        Args:
            text: In Markdown.
        """
        self._contents.notes.append(text)
