"""Matplotlib's figures, without a window or global state."""

import io
import warnings
from importlib.util import find_spec
from typing import Any

from parfem.errors import optional_module
from parfem.parallel.collective import anywhere
from parfem.parallel.journal import warn
from parfem.parallel.runtime import Comm


def can_draw(comm: Comm, name: str, afterwards: str = "") -> bool:
    """Collective. If not, it warns that the picture of this name is left out."""
    is_missing = anywhere(comm, find_spec("matplotlib") is None)
    if is_missing:
        warn(f"{name} needs Matplotlib. Install it with pip install matplotlib{afterwards}.")
    return not is_missing


def new_figure(width: float, height: float, dpi: int = 200) -> Any:
    return optional_module("matplotlib.figure", "A picture").Figure((width, height), dpi=dpi, layout="constrained")


def as_png(figure: Any, **options: Any) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(file, format="png", pil_kwargs={"compress_level": 3}, **options)
    return file.getvalue()
