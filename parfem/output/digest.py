"""A summary and a study in rows of words and numbers, which the terminal and the HTML report share."""

import math
import re
from typing import Any

from parfem.output.tables import as_text, numbers, shown

Summary = dict[str, Any]
Row = tuple[str, ...]
LIMIT_HEADER = ("number", "limit", "uncertainty", "order", "verdict")
SINGULAR = (
    "Singular: the value grows without limit as the mesh is refined, as at an inner corner, at the end of a support "
    "or of a bond, or under a point load. Read it further away, or model the real radius."
)
_MEANINGS = {
    "provisional": "Three levels give one order, and nothing confirms it. Add a level before you rely on these.",
    "irregular": "The changes shrink, but at no steady order. The limit is the finest value, with a wide uncertainty.",
    "diverges": "The changes do not shrink as the mesh is refined, so no level's value means anything. A stress does "
    "this at a sharp inner corner or where a support ends, and a displacement under a point force: model the real "
    "radius or load area, or probe further away. An element that locks does it too, until the mesh is very fine.",
    "too coarse": "The levels show neither a steady approach nor a steady growth. Add levels, with --resume.",
}
_WORDS = {"diverges": "does not converge", "too coarse": "too coarse to tell", "settled": "no longer changes"}


def field_title(name: str) -> str:
    return name.replace("von_m", "von M").replace("det_f", "det F").replace("_", " ")


def material_title(summary: Summary, region: int) -> str:
    table = summary["case"]["material"][region]
    groups = [str(name) for name in table.get("on") or () if not str(name).isdecimal()]
    return table.get("name") or (groups[0] if len(groups) == 1 else f"material {region}")


def settings_text(table: Summary) -> str:
    """Returns the keys of a table of the case, much as the user typed them."""

    def typed(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{settings_text(value)}}}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(typed, value))}]"
        return f"{value:.12g}" if isinstance(value, float) else as_text(value)

    return ", ".join(f"{key} = {typed(value)}" for key, value in table.items() if value not in (None, [], ()))


def problem_rows(summary: Summary) -> list[Row]:
    """Returns the model, the mesh and the unknowns."""
    model = summary["case"]["model"]
    unknowns = dict(summary["unknowns"])
    count = unknowns.pop("total")
    plane = model.get("plane")
    words = [model.get("type"), f"plane {plane}" if plane in ("strain", "stress") else plane, model.get("element")]
    return [
        ("model", ", ".join(filter(None, words))),
        ("mesh", describe_mesh(summary["mesh"])),
        ("unknowns", shown(count) + (f" ({shown(unknowns)})" if len(unknowns) > 1 else "")),
    ]


def cost_rows(summary: Summary) -> list[Row]:
    """Returns the solver, the time and the memory."""
    solver = summary["solver"]
    counts = {"load_steps": "load step", "newton_iterations": "Newton iteration", "iterations": "iteration"}
    if solver["method"] == "direct":
        del counts["iterations"]
    work = [counted(solver[key], noun) for key, noun in counts.items() if key in solver]
    method = ", ".join([solver["method"], *work])
    if "modes" in summary:
        method = f"{method}; " * (solver["method"] != "none") + f"modes by {summary['modes']['method']}"
    timings = dict(summary["timings"])
    seconds = timings.pop("total")
    phases = ", ".join(f"{name} {part:.2f}" for name, part in timings.items())
    return [
        ("solver", method),
        ("time", f"{seconds:.2f} s ({phases})"),
        ("memory", f"{memory(sum(summary['memory']['peak_mb']))} on {counted(summary['ranks'], 'rank')}"),
    ]


def total_rows(summary: Summary) -> list[Row]:
    """Returns the results that belong to the whole body, and the motions of rigid boundaries."""
    sections = ("compliance", "energy")
    rows: list[Row] = [(field_title(name), shown(summary[name])) for name in sections if summary.get(name) is not None]
    rows += mode_rows(summary)
    rows += [(f"penetration of {name}", shown(row["penetration"])) for name, row in summary.get("contact", {}).items()]
    for name, body in summary.get("rigid", {}).items():
        rows += [(f"{key} of {name}", shown(without_noise(value))) for key, value in body.items()]
    return rows


def mode_rows(summary: Summary) -> list[Row]:
    """Returns a row for each mode: its buckling factor, or its frequency and its share of the mass along each axis."""
    factors = enumerate(summary.get("buckling_factors", ()), 1)
    rows: list[Row] = [(f"mode {number}", f"buckles at {shown(factor)} times the loads") for number, factor in factors]
    for index, frequency in enumerate(summary.get("frequencies", ())):
        modes = summary["modes"]
        shares = [
            f"{axis} {100 * row[index] / modes['mass']:4.1f} %" for axis, row in modes["effective_masses"].items()
        ]
        rows.append((f"mode {index + 1}", f"frequency {shown(frequency):<9}  effective mass {', '.join(shares)}"))
    return rows


def reactions(summary: Summary) -> dict[str, tuple[Any, Any]]:
    """Returns each support's force and its moment or None, with the solver's noise shown as 0."""
    mesh = summary["mesh"]
    force, moment = (
        max((abs(value or 0.0) for value in numbers(summary, section).values()), default=0.0)
        for section in ("reactions", "moments")
    )
    moment = max(moment, force * mesh["measure"] ** (1 / mesh["dim"]))
    return {
        name: (without_noise(value), without_noise(summary.get("moments", {}).get(name), moment))
        for name, value in summary.get("reactions", {}).items()
    }


def maximum_text(maximum: Summary) -> str:
    """Returns a maximum as its value and its coordinates, and says if it is singular."""
    coordinates = shown(without_noise(maximum["at"]))
    return f"{shown(maximum['value'])} at {coordinates}" + ", singular" * maximum.get("singular", False)


def error_rows(summary: Summary) -> list[Row]:
    """Returns the known errors, and the estimated one."""
    rows: list[Row] = [(f"error in {name}", _rounded(error)) for name, error in summary.get("errors", {}).items()]
    sampled = summary.get("checks", {}).get("estimated_error")
    if estimate := summary.get("estimate"):
        share = "" if estimate.get("relative") is None else f" ({100 * estimate['relative']:.3g} %)"
        promise = ", guaranteed" if estimate.get("guaranteed") else ""
        rows.append(("estimated error", f"{_rounded(estimate['energy'])} in energy{share}{promise}"))
    elif sampled is not None:
        share = "below 0.01" if sampled < 1e-4 else f"about {float(f'{100 * sampled:.2g}'):g}"
        rows.append(("estimated error", f"{share} % in energy"))
    return rows


def limit_rows(run: Summary, paths: list[str]) -> list[Row]:
    """Returns a row under LIMIT_HEADER for each of these results of a study's run."""
    return [(_name(run["levels"][-1], path), *_limit(run["limits"][path]), _verdict(run, path)) for path in paths]


def explanations(run: Summary, paths: list[str]) -> list[str]:
    """Returns a paragraph on each verdict among these results that needs one."""
    verdicts = {run["verdicts"][path] for path in paths if _verdict(run, path) != "singular"}
    found = [
        f"{_WORDS.get(verdict, verdict).capitalize()}: {meaning[0].lower()}{meaning[1:]}"
        for verdict, meaning in _MEANINGS.items()
        if verdict in verdicts
    ]
    return found + [SINGULAR] * any(_verdict(run, path) == "singular" for path in paths)


def telling_paths(run: Summary, all_moments: bool = False) -> list[str]:
    """Returns the results of a study that are worth a row. The others are in study.json.

    A support's moment about the origin gets a row only with `all_moments`.
    """
    level = run["levels"][-1]
    is_one_region = len(level.get("regions", ())) < 2
    minor = [r".*\.principal_stress\..*", r"regions\.\d+\.(?!maxima\.von_mises).*", r"probes\..*\.(\w+_)?strain\.\w+"]
    minor += [r"maxima\.von_mises\.value"] * (not is_one_region)
    minor += ["compliance"] * (level["compliance"] == 0)  # prescribed motions alone drive the case
    paths = [path for path in run["verdicts"] if not re.fullmatch("|".join(minor), path, re.DOTALL)]

    coarsest = numbers(run["levels"][0], "reactions", "moments")

    def is_known(path: str) -> bool:
        """Tells whether statics gave this result on every level, or the sides of an interface repeat it."""
        section = path.partition(".")[0]
        is_rigid = any(path.startswith(f"moments.{name}") for name in level.get("rigid", {}))
        if section == "moments" and not (all_moments or is_rigid):
            return True
        if section in ("reactions", "moments"):
            limit = run["limits"][path]
            is_settled = run["verdicts"][path] == "settled"
            return is_settled and abs(coarsest.get(path, limit["value"]) - limit["value"]) <= 2 * limit["uncertainty"]
        is_continuous = bool(re.search(r"\.(displacement|velocity|deflection|rotation)(\.\d)?$", path))
        between = [f"probes.{name}." for name, probe in level.get("probes", {}).items() if "sides" in probe]
        return path.startswith(tuple(between)) and is_continuous == (".sides." in path)

    return [path for path in paths if not is_known(path)]


def describe_mesh(mesh: Summary) -> str:
    measure = f"{measure_title(mesh)} {shown(mesh['measure'])}"
    unit = f", lengths in {mesh['unit']}" if "unit" in mesh else ""
    return f"{mesh['dim']}D, {mesh['cells']:,} cells, {mesh['vertices']:,} vertices, {measure}{unit}"


def measure_title(mesh: Summary) -> str:
    return ("length", "area", "volume")[mesh["dim"] - 1]


def memory(megabytes: float) -> str:
    return f"{megabytes:.0f} MB" if megabytes < 1000 else f"{megabytes / 1024:,.1f} GB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def without_noise(value: Any, size: float = 0.0) -> Any:
    """Returns a number or a vector in which what is a millionth of its largest component, or of `size`, is 0."""
    parts = value if isinstance(value, list) else [value]
    if not all(isinstance(part, float) for part in parts):
        return value
    size = max([size, *map(abs, parts)])
    cleaned = [0.0 if abs(part) < 1e-6 * size else part for part in parts]
    return cleaned if isinstance(value, list) else cleaned[0]


def _rounded(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_rounded(item)}" for name, item in value.items())
    return "-" if value is None else f"{value:.3g}"


def _verdict(run: Summary, path: str) -> str:
    verdict = run["verdicts"][path]
    is_maximum = path.startswith(("maxima.", "regions.")) and path.endswith(".value")
    if verdict in ("diverges", "too coarse") and is_maximum:
        entry = run["levels"][-1]
        for key in path.split(".")[:-1]:
            entry = entry[int(key) if isinstance(entry, list) else key]
        if entry.get("singular"):
            return "singular"
    return _WORDS.get(verdict, verdict)


def _name(level: Summary, path: str) -> str:
    """Returns a path as a table shows it, with x, y and z for the components of a vector."""
    if maximum := re.fullmatch(r"(?:regions\.(\d+)\.)?maxima\.(\w+)\.value", path):
        where = f" in {material_title(level, int(maximum[1]))}" if maximum[1] else ""
        return f"largest {field_title(maximum[2])}{where}"
    if side := re.fullmatch(r"(probes\..*)\.sides\.(\d+)(\.[\w.]+)", path, re.DOTALL):
        region = level["probes"][side[1].removeprefix("probes.")]["sides"][int(side[2])]["region"]
        return f"{_name(level, side[1] + side[3])} in {material_title(level, region)}"
    head, _, last = path.removeprefix("probes.").rpartition(".")
    if head in ("frequencies", "buckling_factors"):
        return path
    return f"{head}.{dict(zip('012', 'xyz', strict=True)).get(last, last)}" if head else last


def _limit(limit: dict[str, Any] | None) -> tuple[str, str, str]:
    """Returns the value to the second digit of its uncertainty, that uncertainty rounded up, and the order."""
    if limit is None:
        return "-", "-", "-"
    value = limit["value"]
    uncertainty = limit["uncertainty"]
    order = limit["order"]
    if not uncertainty:
        return f"{value + 0.0:.10g}", "0", "-"
    last = math.floor(math.log10(uncertainty)) - 1
    value = round(value, -last)
    uncertainty = math.ceil(uncertainty / 10**last) * 10**last
    digits = math.floor(math.log10(abs(value))) - last + 1 if value else 1
    text = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".") if value else "0"
    return text, f"± {uncertainty:#.2g}".rstrip("."), "-" if order is None else f"{order:.2f}"
