import pandas as pd

import workbench
from workbench.methods.linking.self_learning import _suspects


def test_a_feature_that_doubled_across_a_missing_frame_is_a_suspect():
    table = pd.DataFrame({"time": [0, 1, 2], "lat": 40.0, "lon": [0.0, 90.0, 0.0], "radius": [5e4, 5e4, 8e4]})
    data = workbench.Dataset("linking", {"detections": table}, {"max_speed": 1e4}).observations
    table = table.assign(kind=0, amplitude=0.1, row=range(3))
    first = table.iloc[[0]]
    elsewhere = table.iloc[[1]]
    grown = table.iloc[[2]]
    assert _suspects(data, [first, elsewhere], grown, 2.0).tolist() == [0]
    assert _suspects(data, [elsewhere], grown, 2.0).tolist() == []
