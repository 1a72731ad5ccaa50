"""Computes the coordinates of Abaqus's nodes, from coordinate systems and the positions of instances."""

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.abaqus_cards import Card


def cartesian(coordinates: Array, system: str) -> Array:
    """Converts cylindrical ("C") or spherical ("S") coordinates (nodes, 3), with angles in degrees. Others are kept."""
    if system not in ("C", "S"):
        return coordinates
    r = coordinates[:, 0]
    theta = np.radians(coordinates[:, 1])
    third = coordinates[:, 2]
    if system == "S":
        r, third = r * np.cos(np.radians(third)), r * np.sin(np.radians(third))
    return np.column_stack([r * np.cos(theta), r * np.sin(theta), third])


def local_system(card: Card) -> tuple[Array, Array]:
    """Returns the origin and axes (rows) of a *SYSTEM, which gives the origin, a point on x and one in the xy plane."""
    rows, counts = card.table(6)
    if len(rows) == 0 or counts[0] <= 3:
        return rows[0, :3] if len(rows) else np.zeros(3), np.eye(3)
    origin = rows[0, :3]
    x = rows[0, 3:] - rows[0, :3]
    if len(rows) == 1:
        x[2] = 0
    z = np.cross(x, rows[1, :3] - origin) if len(rows) > 1 else np.array([0.0, 0.0, 1.0])
    axes = np.array([x, np.cross(z, x), z])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def placed(points: Array, instance: Card) -> Array:
    """Returns the points as the instance positions them: translated, then rotated about the line through two points."""
    rows, counts = instance.table(7)
    for row, count in zip(rows, counts, strict=True):
        if count <= 3:
            points = points + row[:3]
        elif row[6]:
            axis = (row[3:6] - row[:3]) / np.linalg.norm(row[3:6] - row[:3])
            angle = np.radians(row[6])
            arms = points - row[:3]
            along = np.outer(arms @ axis, axis)
            points = row[:3] + along + np.cos(angle) * (arms - along) + np.sin(angle) * np.cross(axis, arms)
    return points
