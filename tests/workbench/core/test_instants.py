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
    try:
        return datetime.fromisoformat(text[:11] + text[11:].replace(" ", "")) if ISO.fullmatch(text) else None
    except ValueError:
        return None


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(TEXTS, min_size=1, max_size=8))
def test_it_agrees_with_fromisoformat(texts):
    found = parse_instants(texts)
    for n, stamp in enumerate(map(standard, texts)):
        assert found.valid[n] == (stamp is not None)
        if stamp is not None:
            assert found.zoned[n] == (stamp.tzinfo is not None) and found.nanoseconds[n] // 1000 == stamp.microsecond
            assert found.seconds[n] == stamp.replace(tzinfo=stamp.tzinfo or UTC, microsecond=0).timestamp()


def test_nanoseconds_and_one_zone_are_kept():
    texts = ["2024-02-29T23:59:59.123456789+02:00", "2024-03-01 00:00+0200"]
    stamps = parse_instants(texts).stamps()
    assert stamps.tolist() == list(map(pd.Timestamp, texts)) and stamps[0].hour == 23
