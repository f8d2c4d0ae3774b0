"""The deletion experiment, on any dataset: lose some detections at random, and see which tracks are still recovered.

It is that of section 4.1 of Faghmous et al., "Multiple hypothesis object tracking for unsupervised self-learning"
(2013).
"""

from dataclasses import replace

import pandas as pd
from numpy.random import Generator

from ...core import lineage, registry, seeds
from ...core.dataset import Dataset

SHORTEST_TRACK = 4  # frames, in the baseline


def delete(dataset: Dataset, rng: Generator) -> Dataset:
    """The dataset without a share `p_delete` of its detections, if that is set.

    One without labels is first cut down to the paper's baseline: the tracks on which `lnn` and `mha` agree.
    """
    if "p_delete" not in dataset.model.model_fields_set:
        return dataset

    if dataset.labels is None:
        labelled = _baseline(dataset)
    else:
        labelled = dataset.observed.assign(label=dataset.labels["label"].to_numpy())
    survives = rng.random(len(labelled)) >= dataset.model.p_delete
    labelled = labelled[survives]

    model = dataset.model.model_dump(exclude_unset=True, exclude={"p_delete"})
    model["max_speed"] = dataset.observations.max_speed  # so that the gate does not depend on what was deleted
    thinned = Dataset(
        "linking",
        {"detections": labelled.drop(columns="label")},
        model,
        labels=labelled,
        truth=_truth(dataset, labelled),
        name=dataset.name,
        sources=dataset.sources,
    )
    thinned.clock = dataset.clock
    return thinned


def _truth(dataset: Dataset, labelled: pd.DataFrame) -> pd.DataFrame:
    """The tracks that the labelled detections form, with the splits and merges of the dataset's own truth."""
    columns = ["label", "time", *dataset.space.columns]
    if "z" in labelled:
        columns.append("z")
    truth = labelled.loc[labelled["label"] != "", columns]

    if dataset.labels is not None and dataset.truth is not None:
        by_track = dataset.truth.drop_duplicates("track").set_index("track")
        truth = truth.join(by_track.filter(lineage.COLUMNS), on="label")
    return truth.rename(columns={"label": "track"})


def _baseline(dataset: Dataset) -> pd.DataFrame:
    """The labelled detections of the tracks that both methods find alike, and that are long enough."""
    labels = pd.DataFrame({"lnn": _labels(dataset, "lnn"), "mha": _labels(dataset, "mha", self_learning=False)})

    def group_sizes(*methods: str) -> pd.Series:
        return labels.groupby(list(methods))["lnn"].transform("size")

    # Two tracks are the same if their intersection is as large as each of them.
    shared = group_sizes("lnn", "mha")
    agreed = (shared == group_sizes("lnn")) & (shared == group_sizes("mha"))
    in_baseline = agreed & (shared >= SHORTEST_TRACK)
    labelled = dataset.observed.assign(label=labels["lnn"].to_numpy())
    return labelled[in_baseline.to_numpy()]


def _labels(dataset: Dataset, method_name: str, **options: bool) -> pd.Series:
    """Those that a method gives, when nothing may split or merge."""
    method = registry.find_method(method_name)
    model = dataset.observations.model.model_copy(update={"splits": False, "merges": False})
    data = replace(dataset.observations, model=model)
    estimate = method.function(data, seeds.generator(0), **method.resolve(options))
    return pd.Series(estimate.associations["label"])
