"""Two adapters for the problem of `sightings.py`, by which the trackers and the ABC samplers run on it.

Try: workbench compare sightings-walk --plugin examples/sightings.py --plugin examples/sightings_adapters.py
     --method as-seen --method gnn --method abc-pt
"""

import numpy as np
import pandas as pd

from workbench import Dataset, Estimate, InputError, adapter
from workbench.toolkit.likelihood_free import ForwardModel

SIGMA_WALK = 1.0  # the target's step in a unit of time, on each axis


@adapter("sightings-as-detections", problem="sightings", to="multitarget", online=True)
def as_detections(data, guest):
    """A sighting is a detection of a target that is always seen."""
    detections = pd.DataFrame(data.positions, columns=data.space.columns).assign(time=data.times)
    model = {"motion": "random-walk", "sigma_walk": SIGMA_WALK, "sigma": data.model.sigma, "step": 1}
    model |= {"p_detect": 1, "clutter_rate": 0, "p_survive": 1, "birth_rate": 1e-6, "region": [-100, 100, -100, 100]}
    answer = guest.run(Dataset("multitarget", {"detections": detections}, model))
    return Estimate(answer.tracks, warnings=answer.warnings)


class Walk(ForwardModel):
    def __init__(self, data):
        self.data = data
        covariance = data.model.sigma**2 * np.eye(2)
        super().__init__(["target"], data.times[0], data.positions[:1], covariance[None])

    def scans(self):
        yield self.time, None  # the first sighting has given the start
        yield from zip(self.data.times[1:], self.data.positions[1:], strict=True)

    def move(self, states, gap, scan, rng):
        return rng.normal(states, SIGMA_WALK * np.sqrt(gap))

    def simulate(self, states, scan, rng):
        return rng.normal(states[:, 0], self.data.model.sigma)


@adapter("sightings-forward", problem="sightings", to=ForwardModel, online=True, defaults={"tolerance": "10%"})
def forward(data, guest):
    """Simulate a sighting, and take its squared distance from the real one."""
    if not len(data.times):
        raise InputError("it needs a first sighting")
    return guest.run(Walk(data))
