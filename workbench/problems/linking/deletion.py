"""The deletion experiment of section 4.1 of the paper, on any dataset: lose detections, and recover the tracks."""

from dataclasses import replace

import pandas as pd
from numpy.random import Generator

from ...core import registry, seeds
from ...core.dataset import Dataset
from ...core.lineage import COLUMNS

SHORTEST = 4  # frames in a track of the baseline


def delete(dataset: Dataset, rng: Generator) -> Dataset:
    """The dataset without a share `p_delete` of its detections, if that is set.

    One without labels is first cut down to the paper's baseline: the tracks on which `lnn` and `mha` agree.
    """
    if "p_delete" not in dataset.model.model_fields_set:
        return dataset
    model = dataset.model.model_dump(exclude_unset=True, exclude={"p_delete"})
    model["max_speed"] = dataset.observations.max_speed
    labels = (
        _baseline(dataset)
        if dataset.labels is None
        else dataset.observed.assign(label=dataset.labels["label"].to_numpy())
    )
    labels = labels[rng.random(len(labels)) >= dataset.model.p_delete]
    truth = labels.loc[labels["label"] != "", ["label", "time", *dataset.space.columns, *{"z"} & set(labels)]]
    if dataset.labels is not None and dataset.truth is not None:
        kin = dataset.truth.drop_duplicates("track").set_index("track").filter(COLUMNS)
        truth = truth.join(kin, on="label")
    thinned = Dataset(
        "linking",
        {"detections": labels.drop(columns="label")},
        model,
        labels=labels,
        truth=truth.rename(columns={"label": "track"}),
        name=dataset.name,
        sources=dataset.sources,
    )
    thinned.clock = dataset.clock
    return thinned


def _baseline(dataset: Dataset) -> pd.DataFrame:
    labels = pd.DataFrame({"lnn": _labels(dataset, "lnn"), "mha": _labels(dataset, "mha", self_learning=False)})
    both, ours, theirs = (labels.groupby(keys)["lnn"].transform("size") for keys in (["lnn", "mha"], "lnn", "mha"))
    agreed = ((both == ours) & (both == theirs) & (both >= SHORTEST)).to_numpy()
    return dataset.observed.assign(label=labels["lnn"].to_numpy())[agreed]


def _labels(dataset: Dataset, name: str, **options: bool) -> pd.Series:
    method = registry.find_method(name)
    data = dataset.observations
    plain = replace(data, model=data.model.model_copy(update={"splits": False, "merges": False}))
    estimate = method.function(plain, seeds.generator(0), **method.resolve(options))
    return pd.Series(estimate.associations["label"])
