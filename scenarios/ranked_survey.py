"""A scenario of the ranked problem: a ship's survey over beacons on the sea floor."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Bools, Floats
from workbench.problems import ranked

from .ranked import NOMINAL_SOUND_SPEED, Beacons, ClutterRate, Keep, PDetect, Sigma, Steps
from .shapes import from_complex, to_complex
from .tables import numbered, position_columns

RING_RADIUS = 600.0  # metres from the middle of the survey to its beacons
SHIP_SPEED = 2.5  # m/s
CYCLE_SECONDS = 20
LINE_CYCLES = 50  # which makes a line twice as long as the ring is wide
WAVE_NOISE = 0.02  # the share of a cycle's way by which waves move the ship off its line


@scenario("ranked-survey", problem="ranked")
def survey(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 0.2,
    p_detect: PDetect = 0.95,
    sigma: Sigma = 0.001,
    beacons: Beacons = 4,
    keep: Keep = 4,
    steps: Steps = 300,
    depth: Annotated[float, Field(ge=0, le=11e3, description="That of the beacons, in metres.")] = 1500.0,
    dive: Annotated[float, Field(ge=0, le=11e3, description="The receiver's last depth; it sinks evenly.")] = 0.0,
    turn: Annotated[int, Field(ge=0, description="Cycles between two lines, in which no signal is heard.")] = 15,
    jammed: Annotated[bool, Field(description="Whether clutter fills those cycles, which are else empty.")] = False,
) -> Dataset:
    """A ship on straight lines over a ring of deep beacons, which all send at once. It hears nothing while it turns.

    The ring is nearly regular, so each cycle has mirror solutions that fit nearly as well.
    """
    check_limit("steps times peaks", steps * (beacons + clutter_rate + keep), 1e7)
    directions = np.exp(2j * np.pi * (np.arange(beacons) / beacons + rng.random()))
    regular_sites = np.column_stack([RING_RADIUS * from_complex(directions), np.full(beacons, -depth)])
    sites = rng.normal(regular_sites, RING_RADIUS / 15)
    horizontal_path, turning = _survey_lines(rng, steps, turn)
    path = np.column_stack([horizontal_path, np.linspace(0, -dive, steps)])

    travel_times = np.linalg.norm(path[:, None] - sites, axis=-1) / NOMINAL_SOUND_SPEED
    window = (0.0, 1.5 * float(travel_times.max()))
    times = CYCLE_SECONDS * np.arange(steps)
    truth = pd.DataFrame({"track": "ship", "time": times} | position_columns(path))
    tables = {"beacons": pd.DataFrame({"beacon": numbered("B", beacons)} | position_columns(sites))}
    model = {
        "signal_speed": NOMINAL_SOUND_SPEED,
        "sigma": sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "window": window,
        "keep": keep,
        "ranking": "earliest",
        "target_speed": SHIP_SPEED,
    }
    conditions = ranked.Conditions(
        audible=lambda _: ~turning[:, None], clutter_rates=np.where(turning, keep if jammed else 0, clutter_rate)
    )
    drawn = ranked.simulate(World("ranked", tables, model, truth=truth, simulate={"last_fix": True}), rng, conditions)
    return Dataset("ranked", drawn.tables, model, truth=truth, labels=drawn.labels)


def _survey_lines(rng: Generator, steps: int, turn_cycles: int) -> tuple[Floats, Bools]:
    """The path (steps, 2), and when (steps,) it turns. After each line it swings round, and heads back to the ring."""
    step_length = SHIP_SPEED * CYCLE_SECONDS
    heading = 2 * np.pi * rng.random()
    position = -step_length * LINE_CYCLES / 2 * np.exp(1j * heading)  # as x + iy
    cycles_into_line = np.arange(steps) % (LINE_CYCLES + turn_cycles)

    positions = []
    for cycle in cycles_into_line:
        if cycle == 0:
            heading = np.angle(-position) + rng.normal(0, 0.2)
            coming_turn = rng.choice([-1, 1]) * rng.uniform(2, 4)  # in radians
        elif cycle >= LINE_CYCLES:
            heading += coming_turn / turn_cycles
        positions.append(position)
        waves = WAVE_NOISE * to_complex(rng.standard_normal(2))
        position += step_length * (np.exp(1j * heading) + waves)
    return from_complex(np.array(positions)), cycles_into_line >= LINE_CYCLES
