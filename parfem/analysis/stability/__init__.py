"""The discrete stability constants of a case: Theorem 1 and inequality (8) of Arnold (1993)."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from parfem.analysis.arguments import checked, working_in
from parfem.analysis.describe import describe_case, describe_mesh, heading
from parfem.analysis.run import Run
from parfem.analysis.sizes import refuse_too_large
from parfem.analysis.stability.forms import Forms
from parfem.analysis.stability.modes import modes_snapshot
from parfem.analysis.stability.verdict import Level, trends, verdict
from parfem.arrays import Array
from parfem.case.load import CaseLike, load_case
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.models.solid.displacement import DisplacementMethod
from parfem.output.files import as_json
from parfem.output.folder import replacing
from parfem.output.inventory import STABILITY
from parfem.output.xdmf import draft_xdmf
from parfem.parallel.collective import release_memory
from parfem.parallel.journal import progress, recording, warn
from parfem.parallel.runtime import Comm
from parfem.solvers.brezzi import Pair
from parfem.solvers.eigen import TOLERANCE

MAX_UNKNOWNS = 100_000
_MODELS = ("elasticity", "stokes")


def stability(
    case: CaseLike, levels: int = 1, *, output: str | os.PathLike[str] | None = None, comm: Comm | None = None
) -> dict[str, Any]:
    """Computes the stability constants at mesh.refine and on the next finer levels. Collective.

    It returns what stability.json holds. With `output`, that file and modes.xdmf are saved there after each level.
    """
    case, folder, comm = checked(case, output, comm)
    with working_in(comm, folder, "stability"):
        return examine(case, levels, folder, comm)


def examine(
    case: Case, count: int, folder: Path | None, comm: Comm, add_warnings: Callable[[list[str]], None] | None = None
) -> dict[str, Any]:
    """Computes the constants on `count` levels, and returns what stability.json holds. Collective.

    `add_warnings` may add to the list of warnings before the last level is saved.
    """
    run, method = _prepared(case, count, comm)
    levels: list[Level] = []
    with recording() as journal:
        journal.warnings += run.warnings
        for refine in range(case.mesh.refine, case.mesh.refine + count):
            run.refine_to(refine)
            mesh = run.model_mesh()
            found, modes = _constants(method, mesh, f"refine = {refine}")
            unknowns = run.size.refined(refine).unknowns(run.model)
            levels.append({"refine": refine, "mesh": describe_mesh(mesh), "unknowns": unknowns, **found})
            if add_warnings and len(levels) == count:
                add_warnings(journal.warnings)
            is_stable, words = verdict(levels, method.solid.stiffest_ratio)
            report = {**heading(comm), "case": describe_case(case, run.model), **levels[-1]}
            report.update(stable=is_stable, verdict=words, trends=trends(levels), levels=levels)
            data = as_json({**report, "warnings": journal.warnings})
            if folder is not None:
                with replacing(comm, folder, STABILITY, "stability") as files:
                    draft_xdmf(files, "modes", modes_snapshot(mesh, modes, case.title or ""))
                    files.write(STABILITY, data)
            release_memory(comm)
    return json.loads(data)


def _prepared(case: Case, count: int, comm: Comm) -> tuple[Run, DisplacementMethod]:
    """Returns the run and its method. It refuses, before any refinement, what cannot be examined."""
    if not isinstance(count, int) or count < 1:
        raise InputError(f"The number of levels must be a whole number, 1 or more, not {count}.")
    if case.model.type not in _MODELS:
        raise InputError(
            f'{case.model.label}.type = "{case.model.type}" has no stability analysis. '
            f"Valid choices: {', '.join(_MODELS)}. For other models, parfem study shows whether they converge."
        )
    # With a direct solver, there is no nested iteration, so refining solves nothing.
    run = Run(load_case(case, {"solver.method": "direct"}), comm, finest=0)
    method = getattr(run.model, "method", None)
    if not isinstance(method, DisplacementMethod):
        raise InputError(
            f'{case.model.label}.element = "{run.model.settings["element"]}" has stresses as unknowns. The stability '
            "analysis is for displacements and pressures: use an element such as taylor-hood."
        )
    finest = case.mesh.refine + count - 1
    cause = f"{case.mesh.label}.refine = {case.mesh.refine}" + f" with {count} levels" * (count > 1)
    fitting = [
        k for k in range(min(finest, 20) + 1) if run.size.refined(k).unknowns(run.model)["total"] <= MAX_UNKNOWNS
    ]
    if finest not in fitting:
        remedy = "Use a coarser mesh."
        if fitting:
            most = min(count, len(fitting))
            remedy = f"The finest that fits is refine = {fitting[-1]}: try --set mesh.refine={len(fitting) - most}"
            remedy += f" --levels {most}." if count > 1 else "."
        raise InputError(f"{cause} gives more than the {MAX_UNKNOWNS:,} unknowns that stability can take. {remedy}")
    refuse_too_large(comm, run.size.refined(finest), run.model, False, cause)
    return run, method


def _constants(method: DisplacementMethod, mesh: Mesh, label: str) -> tuple[Level, dict[str, tuple[Space, Array]]]:
    """Returns the constants and counts of one mesh, and the worst modes by name, each with its space."""
    progress(f"{label}: counting mechanisms and spurious pressures")
    forms = Forms(method, mesh)
    coupling = forms.coupling()
    pair = Pair(forms.stiffness(), forms.norm(), coupling)
    spurious = None if method.pressure is None else pair.spurious_pressures
    found: Level = {
        "mechanisms": pair.mechanisms,
        "pressure_modes": spurious,
        "rigid_motions": pair.rigid_motions,
        "kernel_size": pair.kernel_size,
    }
    modes = {}
    for name, mode_name, space, search in [
        ("korn", "korn_mode", forms.space, pair.korn),
        ("coercivity", "coercivity_mode", forms.space, lambda: pair.coercivity(forms.rigid_modes_in_kernel())),
        ("reduced_inf_sup", "weakest_pressure", coupling.test, pair.inf_sup),
    ]:
        progress(f"{label}: finding the {mode_name.replace('_', ' ').replace('korn', 'Korn')}")
        mode = search()
        found[name] = mode and mode.constant
        if mode:
            modes[mode_name] = space, mode.function
            if mode.residual > TOLERANCE:
                warn(f"At {label}, {name} lies among many close eigenvalues, and is good to {mode.residual:.0e}.")
    found["inf_sup"] = 0.0 if spurious else found["reduced_inf_sup"]
    if spurious:
        modes["spurious_pressure"] = coupling.test, pair.spurious_pressure().function
    if method.solid.exact is not None:
        found["consistency"] = forms.consistency(pair.dual_norm)
    return found, modes
