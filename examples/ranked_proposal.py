import numpy as np

from workbench import Estimate, method
from workbench.arrays import Floats
from workbench.problems import ranked
from workbench.toolkit import association, geometry, kalman, particles


@method("ranked-coasting", problem="ranked")
def coasting(data: ranked.Observations, rng: np.random.Generator, *, count: int = 1000, memory: float = 30) -> Estimate:
    """The paper's filter, with a proposal in which each particle keeps a velocity."""
    chart, scans, speed = geometry.Chart(data.space, data.fixes[0]), data.scans, data.model.target_speed
    sites, rises, gaps = chart.sites(data.beacons), data.rises, np.abs(np.diff(data.times, prepend=data.fix_times[0]))
    motions = kalman.damped_steps(gaps, speed, memory * data.step, jitter=speed * np.sqrt(data.step) / 2).motion()

    def propose(t: int, states: Floats) -> tuple[Floats, float]:
        return kalman.sample(states, motions[t], rng), 0.0

    def likelihood(t: int, states: Floats) -> Floats | None:
        ranges = np.hypot(sites.distances(states), rises[t, :, None])
        expected = (data.transmit + data.offset)[:, None] + ranges / data.model.signal_speed
        odds, unassigned = association.matching_odds(expected[data.active[t]], scans[t])
        return unassigned + association.propagate_beliefs(odds).log_partition if data.counts[t] else None

    start = rng.normal(0, [0, 0, speed, speed], (count, 4))
    clouds = particles.run_filter(start, len(gaps), propose, likelihood, rng)
    found = np.reshape([[*own.mean[:2], particles.radius95(own.resampled, own.mean)] for own in clouds], (-1, 3))
    return Estimate.from_arrays(data.space, data.times, chart.restore(found[:, :2]), radius95=found[:, 2])
