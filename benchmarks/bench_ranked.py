"""CPU time of the ranked filters, as a ratio to two particle-filter libraries on a plain position measurement."""

from statistics import median

from harness import Peer

import workbench

PARTICLES, STEPS, REPEATS = 1000, 200, 15

peers = Peer("particle_filters.py")
print(f"{PARTICLES} particles, {STEPS} steps of ranked-line; medians of {REPEATS} warm runs")
for method, peer in {"ranked-bp": "stonesoup", "ranked-exact": "particles"}.items():
    ours, theirs = [], []
    for seed in range(REPEATS + 1):
        dataset = workbench.simulate("ranked-line", seed=seed, steps=STEPS)
        ours.append(workbench.track(dataset, method, particles=PARTICLES).seconds)
        rmse, seconds = peers.call("run", peer=peer, count=PARTICLES, steps=STEPS)
        theirs.append(seconds)
    own, other = median(ours[1:]), median(theirs[1:])
    print(f"{method}: {own:.3f} s; {peer}: {other:.3f} s (its RMSE {rmse:.3f}); ratio {own / other:.2f}")
