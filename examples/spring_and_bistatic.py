"""A motion and a sensor of one's own. Load them with: --plugin examples/spring_and_bistatic.py"""

import numpy as np
from scipy.linalg import expm

import workbench


@workbench.motion("spring", state=("x", "y", "vx", "vy"), linear=True)
def spring(states, dt, *, stiffness: float = 0.01, sigma_a: float = 1.0):
    """A pull towards the origin, and a white-noise acceleration. Van Loan's exponential gives both matrices."""
    drift = np.kron([[0, 1], [-stiffness, 0]], np.eye(2))
    intensity = np.diag([0, 0, sigma_a**2, sigma_a**2])
    blocks = expm(dt * np.block([[-drift, intensity], [np.zeros((4, 4)), drift.T]]))
    transition = blocks[4:, 4:].T
    return states @ transition.T, transition @ blocks[:4, 4:]


@workbench.sensor("bistatic", measures=("path", "angle"), angles=("angle",))
def bistatic(states, pose, *, lamp_x: float = 0.0, lamp_y: float = 0.0):
    """The path from a lamp by way of the target to the sensor, and the target's bearing."""
    east = states[:, 0] - pose.x
    north = states[:, 1] - pose.y
    paths = np.hypot(states[:, 0] - lamp_x, states[:, 1] - lamp_y) + np.hypot(east, north)
    return np.column_stack([paths, np.degrees(np.arctan2(east, north))])
