"""What the paper's methods and the baselines cannot use. They refuse it by name, or say that they left it out."""

import numpy as np

from workbench import InputError
from workbench.problems import toa

from .recording import Recording

# The paper's values, for a dataset that states none.
PAPER_P_MISS = 0.05
PAPER_OUTLIER_RATE = 0.03  # in a second, at each sensor


def plain_recording(
    data: toa.Observations, *, uses_z: bool = False, knows_heights: bool = False
) -> tuple[Recording, list[str]]:
    """The recording, for a method of the plane with one speed and one clock, and its warnings.

    Args:
        data: The observations.
        uses_z: Whether the method measures to the sensors' heights.
        knows_heights: Whether it is given the events' heights.
    """
    model = data.model
    phase_speeds = (model.phase_speeds or {}).values()
    unusable = []
    if any(speed != model.signal_speed for speed in phase_speeds):
        unusable.append("phase_speeds")
    if model.clocks == "fit":
        unusable.append("clocks")
    if model.heights and not knows_heights:
        unusable.append("heights")
    if model.target_speed:
        unusable.append("target_speed")
    if unusable:
        raise InputError(f"it cannot use the model's {' or '.join(unusable)}; toa-robust can")

    recording = Recording.of(data)
    warnings = []
    if np.ptp(recording.sites[:, 2]) > 0 and not uses_z:
        warnings.append("the sensors' z is not used, since this method works in the plane; toa-robust uses it")
    if recording.flat_error > 1:
        kilometres = recording.diameter * model.signal_speed / 1e3
        warnings.append(f"the array is {kilometres:.0f} km across, and this method's flat map errs by over sigma")
    return recording, warnings
