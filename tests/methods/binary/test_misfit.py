"""Counts that contradict the model are noticed, and others are not."""

import pytest

import workbench


def with_counts(change, **model):
    dataset = workbench.simulate("binary-circle", seed=1)
    counts = dataset.observed.assign(count=change(dataset.observed["count"]))
    return workbench.Dataset("binary", dataset.tables | {"counts": counts}, dataset.model.model_dump() | model)


@pytest.mark.parametrize(
    ("change", "model", "sign"),
    [
        (lambda counts: 0, {}, "1920 of the 1920 counts are 0, which contradicts the model"),
        (lambda counts: 0, {"p_error": 0}, "no better than chance"),
        (lambda counts: 2 - counts, {}, "no better than chance"),
        (lambda counts: counts.where(counts.index % 64 > 15, 0), {}, "of the counts differ from what the tracks"),
        (lambda counts: counts.clip(0, 1), {}, "0 counts are 2, where"),
    ],
)
def test_a_contradiction_is_said(change, model, sign):
    warnings = workbench.track(with_counts(change, **model), particles=1000).warnings
    assert sign in warnings[0]
    assert "The cause is unknown" in warnings[-1]


def test_counts_that_are_too_alike_are_noticed_whatever_the_method():
    assert "at most about 90% would be" in workbench.track(with_counts(lambda counts: 2), "abc-rej").warnings[0]


@pytest.mark.parametrize("p_error", [0.04, 0.05, 0.15])
def test_a_rough_or_cautious_p_error_is_no_contradiction(p_error):
    assert not workbench.track(with_counts(lambda counts: counts, p_error=p_error), particles=1000).warnings
