"""`motion` under `[model]`, for a problem whose methods have a motion of their own unless one is stated.

`stated_motion` gives a horizontal one. Its `dt` is in the unit of the `time` column, which for dates is the second.
"""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.options import NOTHING, STRICT
from .motion import VELOCITIES, Motion, make_motion, mode_tables, motion_keys

Table = dict[str, Any]


def is_registered(choice: Any) -> Any:
    """Refuses an unknown name. With "none", a sweep can include the methods' own."""
    if choice in (None, NOTHING):
        return None
    motion_keys(choice)
    return choice


def _is_horizontal(choice: Any) -> Any:
    if is_registered(choice) is None:
        return None
    for mode in mode_tables(choice):
        plugin = registry.motions[mode["name"]]
        if "z" in plugin.state and not plugin.general:
            raise ValueError(f"{plugin.name} has a z in its state, but this problem takes only a horizontal motion")
    return choice


class MovingModel(BaseModel):
    """The base of a problem's `[model]`, which then also takes the options of any registered motion."""

    model_config = STRICT | ConfigDict(extra="allow")

    motion: Annotated[str | Table | list[str | Table] | None, AfterValidator(_is_horizontal)] = Field(
        default=None,
        description="A motion's name, with its options as further values; or a list, for a mixture. By default each "
        "method has its own.",
    )
    p_stay: float | None = Field(default=None, gt=0, le=1, description="A mixture's chance to keep its mode a step.")

    @classmethod
    def more_keys(cls) -> list[str]:
        """The options of all motions, so that one dataset can be run with each."""
        return motion_keys()


def stated_motion(dataset: Dataset, speed: float, step: float) -> Motion | None:
    """The motion of `[model]`, or None. Each value of a motion that it does not take gets a warning.

    Args:
        dataset: Its model is a `MovingModel`.
        speed: The root mean square of the speed at the start.
        step: The time that `p_stay` is for.
    """
    model: MovingModel = dataset.model
    where = dataset.where("model")
    motion = None
    if model.motion is not None:
        try:
            motion = make_motion(model.motion, dict(model) | {"target_speed": speed}, step=step)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    warn_of_unused_values(dataset)
    if motion is None:
        return None
    is_velocity = np.isin(motion.state, VELOCITIES)
    return replace(motion, spreads=np.where(is_velocity, speed / math.sqrt(2), motion.spreads))


def warn_of_unused_values(dataset: Dataset) -> None:
    """Warn of each value of a motion that the stated one does not take. The dataset's model is a `MovingModel`."""
    model: MovingModel = dataset.model
    names = [] if model.motion is None else [mode["name"] for mode in mode_tables(model.motion)]
    taken = [] if model.motion is None else motion_keys(model.motion)
    unused = [key for key in model.model_extra or {} if key not in taken]
    if model.p_stay is not None and len(names) < 2:
        unused.append("p_stay")
    why = f"the motion {' + '.join(names)} does not take it" if names else "no motion is stated"
    dataset.warnings += [f"{dataset.where('model')}: {key} is not used, since {why}" for key in unused]
