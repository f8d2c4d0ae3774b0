"""`workbench list` says what each option allows in a user's terms, and never shows Pydantic's objects."""

import re
from typing import Annotated, Literal

import pytest
from pydantic import AfterValidator, Field, PositiveInt, confloat, conlist

import workbench
from workbench.cli.listing import details
from workbench.core.options import describe_fields, options_of
from workbench.running.catalogue import describe

RAW = re.compile(
    r"FieldInfo|Annotated|Optional\[|Union\[|NoneType|PydanticUndefined|typing\.|<class |<function | at 0x"
)
Positive = Annotated[float, Field(gt=0)]


def test_no_listing_shows_a_raw_object(cli):
    entries = describe()
    assert {entry["kind"] for entry in entries} >= {"problem", "scenario", "method", "metric"}
    assert [entry["name"] for entry in entries if RAW.search(details([entry]))] == []
    assert not RAW.search(cli("list", "--json").out)


def test_the_limits_within_an_optional_list_or_table_are_listed(cli):
    listing = cli("list", "toa").out
    assert "heights = None  [list[float] (length 2) | None]" in listing
    assert "phase_speeds = None  [dict[str, float (> 0)] (length >= 1) | None]" in listing

    options = workbench.list_plugins("linking")["options"].iloc[0]
    assert options["period"]["allowed"] == "list[float (> 0)] (length 2) | None"


@pytest.mark.parametrize(
    ("annotation", "expected"),
    [
        (Positive, "float, > 0"),
        (Positive | None, "float (> 0) | None"),
        (Literal["auto"] | PositiveInt, "Literal['auto'] | int (> 0)"),
        (tuple[Positive, ...], "tuple[float (> 0), ...]"),
        (confloat(ge=0, lt=1), "float, >= 0, < 1"),
        (conlist(int, min_length=1, max_length=3), "list[int], length >= 1, length <= 3"),
        (list[Annotated[float, AfterValidator(abs)]], "list[float]"),
    ],
)
def test_a_plugins_option_is_spelt_however_its_limits_are_nested(annotation, expected):
    def plugin(*, option: annotation): ...

    assert describe_fields(options_of(plugin))["option"]["allowed"] == expected
