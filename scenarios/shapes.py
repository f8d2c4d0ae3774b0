"""Geometry that the scenarios share."""

import numpy as np
from numpy.random import Generator
from scipy.spatial import Delaunay

from workbench.arrays import Floats


def unit_vectors(angles: Floats) -> Floats:
    """The directions (n, 2) of angles (n,), in radians anticlockwise from the x axis."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


def from_complex(points: np.ndarray) -> Floats:
    """The x and y (..., 2) of points (...) that are written as x + iy."""
    return np.stack([points.real, points.imag], axis=-1)


def to_complex(points: Floats) -> np.ndarray:
    """Points (..., 2) as x + iy, in which form a rotation is a product."""
    return np.asarray(points @ np.array([1, 1j]))


def in_disc(rng: Generator, count: int, radius: float) -> Floats:
    """Points (count, 2) that are uniform in a disc about the origin."""
    distances = radius * np.sqrt(rng.random(count))
    directions = np.exp(2j * np.pi * rng.random(count))
    return from_complex(distances * directions)


def in_scaled_hull(rng: Generator, sites: Floats, count: int, inner: float, outer: float) -> Floats:
    """Points (count, 2) that are uniform between two copies of the sites' hull, scaled about the mean of its corners.

    The hull is a fan of triangles from that centre. Each point takes a triangle by its area, a place on the triangle's
    outer edge, and a scale between `inner` and `outer`.
    """
    edges = sites[Delaunay(sites).convex_hull]  # (edges, 2 ends, 2 axes)
    centre = edges.mean(axis=(0, 1))
    areas = np.abs(np.linalg.det(edges - centre))

    chosen_edges = edges[rng.choice(len(edges), count, p=areas / areas.sum())]
    start = chosen_edges[:, 0]
    end = chosen_edges[:, 1]
    on_edge = start + rng.random((count, 1)) * (end - start)
    scales = np.sqrt(rng.uniform(inner**2, outer**2, (count, 1)))
    return np.asarray(centre + scales * (on_edge - centre))
