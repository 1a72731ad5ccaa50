"""A row of a benchmark: our value, what the source says, and the range in which the two agree."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

# Our own error: without it, a value that lies half-way between two printed ones would fail either way.
_SOLVER_ERROR = 1e-7


@dataclass(frozen=True)
class Row:
    """A Row is one value with the range that is accepted. Make one with `against`, `within`, `between` or `beside`."""

    what: str
    value: float
    printed: str | None = None
    recomputed: str | None = None
    accepted: tuple[float, float] | None = None
    note: str = ""

    @property
    def status(self) -> str:
        if not math.isfinite(self.value):
            return "mismatch"
        if self.accepted is None:
            return "unchecked"
        if not self.accepted[0] <= self.value <= self.accepted[1]:
            return "mismatch"
        return "misprint" if self._is_misprint else "ok"

    @property
    def _is_misprint(self) -> bool:
        """Tells whether the print is off by over a unit of its last digit, too much for rounding or truncation."""
        if self.printed is None or self.recomputed is None:
            return False
        return abs(float(self.printed) - float(self.recomputed)) > 2 * rounding(self.printed)

    def as_data(self) -> dict[str, Any]:
        return {
            "what": self.what,
            "value": self.value,
            "printed": self.printed and float(self.printed),
            "recomputed": self.recomputed and float(self.recomputed),
            "accepted": self.accepted,
            "status": self.status,
            "note": self.note,
        }


def against(
    what: str,
    value: float,
    printed: str | None = None,
    recomputed: str | None = None,
    tolerance: float | None = None,
    note: str = "",
) -> Row:
    """Returns a row whose value must round to the `printed` figure. Figures are text, whose digits give the tolerance.

    If given, `recomputed` counts instead: a separate program's result or a closed form. It may show up a misprint. An
    absolute `tolerance` replaces that of the rounding, and needs a note that justifies it.
    """
    figure = recomputed or printed
    if figure is None or (tolerance is not None and not note):
        raise ValueError(f"{what}: a row needs a figure, and a tolerance of its own needs a note")
    target = float(figure)
    margin = rounding(figure) + _SOLVER_ERROR * abs(target) if tolerance is None else tolerance
    return Row(what, value, printed, recomputed, (target - margin, target + margin), note)


def within(what: str, value: float, exact: float, fraction: float) -> Row:
    """Returns a row whose value must lie within this fraction of a closed form, which the mesh only approaches."""
    note = f"The mesh may leave an error of {100 * fraction:g}%."
    return against(what, value, recomputed=f"{exact:.6g}", tolerance=fraction * abs(exact), note=note)


def between(
    what: str, value: float, low: float = -math.inf, high: float = math.inf, printed: str | None = None, note: str = ""
) -> Row:
    """Returns a row whose value, such as an order, a bound or a count, must lie in a range that the note justifies."""
    return Row(what, value, printed, None, (low, high), note)


def beside(what: str, value: float, printed: str, note: str) -> Row:
    """Returns an unchecked row, for a figure whose source says too little to repeat it. The note says what it lacks."""
    return Row(what, value, printed, None, None, note)


def rounding(figure: str) -> float:
    """Returns half a unit of the figure's last digit."""
    return 0.5 * 10.0 ** int(Decimal(figure).as_tuple().exponent)
