"""Our parser of ISO 8601 against the standard library's."""

from datetime import UTC, datetime

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench.core.clock import ISO
from workbench.core.instants import parse_instants

LIKELY = r"(19|20|00)[0-9]{2}-[01][0-9]-[0-3][0-9]([T ](0[0-9]|2[0-35]):[0-6][0-9](:[0-6][0-9](\.[0-9]{1,11})?)?{})?"
TEXTS = st.from_regex(LIKELY.replace("{}", "( ?(Z|[+-][0-2][0-9](:?[03]0)?))?"), fullmatch=True) | st.text(max_size=12)


def standard(text):
    """What the standard library makes of a text, or None if it is no ISO 8601 instant."""
    if not ISO.fullmatch(text):
        return None
    without_space_before_zone = text[:11] + text[11:].replace(" ", "")
    try:
        return datetime.fromisoformat(without_space_before_zone)
    except ValueError:
        return None


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(TEXTS, min_size=1, max_size=8))
def test_it_agrees_with_fromisoformat(texts):
    parsed = parse_instants(texts)
    for index, text in enumerate(texts):
        expected = standard(text)
        assert parsed.valid[index] == (expected is not None)
        if expected is None:
            continue
        whole_second = expected.replace(tzinfo=expected.tzinfo or UTC, microsecond=0)
        assert parsed.zoned[index] == (expected.tzinfo is not None)
        assert parsed.seconds[index] == whole_second.timestamp()
        assert parsed.nanoseconds[index] // 1000 == expected.microsecond


def test_nanoseconds_and_one_zone_are_kept():
    texts = ["2024-02-29T23:59:59.123456789+02:00", "2024-03-01 00:00+0200"]
    stamps = parse_instants(texts).stamps()
    assert stamps.tolist() == list(map(pd.Timestamp, texts))
    assert stamps[0].hour == 23
