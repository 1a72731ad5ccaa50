"""Cases that tests in several folders share."""

from pathlib import Path

import parfem

ROOT = Path(__file__).resolve().parent.parent
COOK = {
    "mesh": {
        "shape": "quadrilateral",
        "corners": [[0, 0], [48, 44], [48, 60], [0, 44]],
        "divisions": [8, 8],
        "diagonal": "left",
    },
    "model": {"type": "elasticity", "plane": "strain"},
    "material": {"young": 250, "poisson": 0.4999},
    "boundary": [{"on": "left", "displacement": [0, 0]}, {"on": "right", "traction": [0, 6.25]}],
    "probe": {"name": "tip", "at": [48, 60]},
}
COARSE_COOK = {
    **COOK,
    "mesh": {"shape": "quadrilateral", "corners": COOK["mesh"]["corners"], "divisions": [4, 4]},
    "boundary": [{"on": "left", "displacement": [0, 0]}, {"on": "right", "force": [0, 100]}],
    "probe": {"name": "C", "at": [48, 52]},
}
SQUARE = {
    "mesh": {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": [3, 3]},
    "model": {"type": "elasticity", "plane": "strain"},
    "material": {"young": 2, "poisson": 0.3},
}
CUBE = {
    "mesh": {"shape": "box", "corners": [[0, 0, 0], [1, 1, 1]], "divisions": [2, 2, 2]},
    "model": {"type": "elasticity"},
    "material": {"young": 2, "poisson": 0.3},
    "boundary": [{"on": "left", "support": "clamped"}, {"on": "right", "traction": [0, 0, -0.01]}],
}


def changed(case, **overrides):
    """mesh__refine=2 sets a nested key."""
    return parfem.load_case(case, {key.replace("__", "."): value for key, value in overrides.items()})


def solve(case, **overrides):
    return parfem.solve(changed(case, **overrides))


def summary(case, **overrides):
    return solve(case, **overrides).summary
