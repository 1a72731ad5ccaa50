"""Recomputes the tables of docs/performance.md, as Markdown. Run it on an idle machine."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parent
LAUNCH = HERE.parent / "launch"
SCRATCH = tempfile.TemporaryDirectory()
CELLS_A_SIDE = {"cook": 1024, "rubber": 24, "steel": 64}
PHASES = ("mesh", "assembly", "setup", "solve", "output")
STREAM = """
import time, numpy as np
from mpi4py import MPI
from petsc4py import PETSc
a, b = (PETSc.Vec().createWithArray(np.ones(2**25), comm=MPI.COMM_SELF) for _ in range(2))
def once():
    MPI.COMM_WORLD.Barrier(); start = time.perf_counter(); a.dot(b); MPI.COMM_WORLD.Barrier()
    return time.perf_counter() - start
PETSc.Sys.Print(MPI.COMM_WORLD.size * 16 * 2**25 / min(once() for _ in range(40)))
"""


@dataclass
class Run:
    seconds: float
    peak_mb: float  # of the largest process
    text: str
    summary: dict | None = None


def timed(*command, variables=None):
    start = time.perf_counter()
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **(variables or {})}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen([str(word) for word in command], env=environment, stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        out.seek(0), errors.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{errors.read()}")
        return Run(seconds, usage.ru_maxrss / 1024, out.read())


def ours(name, ranks=2, command="solve", petsc=(), folder="results", variables=None, **settings):
    words = [word for key, value in settings.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]
    folder, case = Path(SCRATCH.name, f"{command}-{folder}"), HERE / f"{name}.toml"
    run = timed(LAUNCH, "-n", ranks, command, case, "-o", folder, *words, "--", *petsc, variables=variables)
    run.summary = json.loads((folder / "summary.json").read_text())
    return run


def best_in_turns(repeats, *runs):
    """So that a slow minute of the machine falls on all alike."""
    turns = [[run() for run in runs] for _ in range(repeats)]
    return [min(side, key=lambda item: item.seconds) for side in zip(*turns, strict=True)]


def heading(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def peers(repeats):
    """Beside DOLFINx (Debian: python3-dolfinx), in turns."""

    def peer(name, size):
        script = HERE / "peer.py"
        return timed("mpirun", "-n", 2, "/usr/bin/python3", script, name, size, Path(SCRATCH.name, "peer.xdmf"))

    heading("problem", "parfem", "DOLFINx", "time ratio", "memory ratio", "compliances differ by")
    for name, size in CELLS_A_SIDE.items():
        peer(name, 2)  # compiles its forms
        a, b = best_in_turns(repeats, partial(ours, name), partial(peer, name, size))
        gap = abs(a.summary["compliance"] / float(b.text) - 1)
        costs = (f"{run.seconds:.1f} s, {run.peak_mb:.0f} MB" for run in (a, b))
        row(f"`{name}`", *costs, f"{a.seconds / b.seconds:.2f}", f"{a.peak_mb / b.peak_mb:.2f}", f"{gap:.0e}")


def phases(repeats):
    """Seconds in each phase, and the solve's memory traffic beside that of a dot product, which also only reads."""
    stream = max(float(timed("mpirun", "-n", 2, sys.executable, "-c", STREAM).text) for _ in range(2 * repeats))
    heading("problem", "iterations", *PHASES, "start and exit", "Gflop/s", f"share of {stream / 1e9:.0f} GB/s")
    for name in CELLS_A_SIDE:
        (run,) = best_in_turns(repeats, partial(ours, name, petsc=["-log_view"]))
        timings = run.summary["timings"]
        rate = float(re.search(r"solve: \S+\s+\S+%\s+(\S+)", run.text)[1]) / timings["solve"]
        seconds = (f"{value:.2f}" for value in (*map(timings.get, PHASES), run.seconds - timings["total"]))
        # An iteration reads each stored entry 6 times for 18 operations: in two sweeps and two products.
        # With its index an entry takes 12 bytes, or 8.4 in 3 x 3 blocks.
        traffic = rate * (12 if name == "cook" else 8.4) / 3
        row(f"`{name}`", run.summary["solver"]["iterations"], *seconds, f"{rate / 1e9:.1f}", f"{traffic / stream:.0%}")


def growth(repeats):
    """Cook's membrane on 13 x 13 squares, refined to 17 million unknowns, which take 13 GB."""
    heading("refine", "ranks", "unknowns", "iterations", "seconds", "µs per unknown", "bytes per unknown")
    sizes = [(1, 1), (5, 2), (6, 2), (7, 2)]
    runs = (partial(ours, "cook", ranks, mesh__refine=refine, mesh__divisions=13) for refine, ranks in sizes)
    for (refine, ranks), run in zip(sizes, best_in_turns(repeats, *runs), strict=True):
        unknowns, memory = run.summary["unknowns"]["total"], sum(run.summary["memory"]["peak_mb"]) * 2**20
        shares = f"{1e6 * run.seconds / unknowns:.2f}", f"{memory / unknowns:.0f}"
        row(refine, ranks, f"{unknowns:,}", run.summary["solver"]["iterations"], f"{run.seconds:.1f}", *shares)


def speedup(repeats):
    """One rank and two, in turns. Two separate one-rank runs at once show what the machine's second core can give."""

    def two_at_once(name):
        with ThreadPoolExecutor(2) as pool:
            runs = pool.map(lambda folder: ours(name, 1, folder=folder), ("first", "second"))
            return max(runs, key=lambda run: run.seconds)

    heading("problem", "one rank", "two ranks", "speed-up", "that of two separate runs")
    for name in CELLS_A_SIDE:
        runs = best_in_turns(repeats, partial(ours, name, 1), partial(ours, name, 2), partial(two_at_once, name))
        one, two, separate = (run.seconds for run in runs)
        row(f"`{name}`", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}", f"{2 * one / separate:.2f}")


def compiler(repeats):
    """With the compiled loops and without, in turns."""
    without = {"CC": "false", "XDG_CACHE_HOME": str(Path(SCRATCH.name, "cache"))}
    heading("problem", "time without, over time with", "memory likewise")
    for name in CELLS_A_SIDE:
        a, b = best_in_turns(repeats, partial(ours, name, variables=without), partial(ours, name))
        row(f"`{name}`", f"{a.seconds / b.seconds:.2f}", f"{a.peak_mb / b.peak_mb:.2f}")


def ranks(repeats):
    """Cook's membrane with about 100,000 unknowns to a rank, oversubscribed. The messages are PETSc's."""
    heading("ranks", "unknowns", "iterations", "MB per rank", "most messages", "most MB sent", "reductions")
    for count, divisions, refine in [(2, 11, 4), (4, 8, 5), (8, 11, 5), (16, 8, 6), (32, 11, 6)]:
        run = ours("cook", count, petsc=["-log_view"], mesh__divisions=divisions, mesh__refine=refine)
        messages, sent, reductions = (
            float(re.search(rf"MPI {name}[^:]*:\s+(\S+)", run.text)[1]) for name in ("M\\w+ Count", "M\\w+ Len", "Red")
        )
        peaks, size = run.summary["memory"]["peak_mb"], f"{run.summary['unknowns']['total']:,}"
        traffic = f"{messages:.0f}", f"{sent / 2**20:.1f}", f"{reductions:.0f}"
        row(count, size, run.summary["solver"]["iterations"], f"{min(peaks)} to {max(peaks)}", *traffic)


def iterations(repeats):
    """At refine = 2 and 4, by element and material."""
    stiff = '{where = "hypot(x - 24, y - 37) < 9", young = 2.5e6, poisson = 0.3}'
    strip = {"mesh__corners": "[[0, 0], [100, 0], [100, 1], [0, 1]]", "mesh__divisions": "[64, 1]"}
    bonded = '[{on = "bottom", support = "clamped"}, {on = "top", displacement = [0, -0.01]}]'
    variants = {
        "ν = 0.3": {"material__poisson": 0.3},
        "ν = 0.4999": {},
        "ν = 0.5": {"material__poisson": 0.5},
        "jump of 10⁴": {"material__1": stiff},
        "100 × 1 strip": strip,
        "100 × 1 bonded layer": {**strip, "material__poisson": 0.5, "boundary": bonded},
    }
    elements = {
        "triangle": ("kouhia-stenberg", "taylor-hood", "mini", "p2-p0"),
        "quadrilateral": ("q2-p1", "taylor-hood", "kouhia-stenberg", "kouhia-stenberg-macro"),
    }
    heading("cell", "element", *variants)
    for cell, names in elements.items():
        for element in names:
            common = {"mesh__cell": cell, "model__element": element, "solver__method": "multigrid"}
            runs = ([ours("cook", mesh__refine=n, **common, **more) for n in (2, 4)] for more in variants.values())
            counts = (", ".join(str(run.summary["solver"]["iterations"]) for run in pair) for pair in runs)
            row(cell, f"`{element}`", *counts)


def memory(repeats):
    """What `check` predicts, and the sum of the ranks' peaks."""
    sliding = '{on = "bottom", support = "symmetry"}'
    heading("problem", "settings", "predicted MB", "used MB", "ratio")
    for name, settings in [
        *((name, {}) for name in CELLS_A_SIDE),
        ("cook", {"mesh__refine": 6, "material__poisson": 0.3}),
        ("cook", {"mesh__refine": 5, "model__element": "taylor-hood"}),
        ("cook", {"mesh__refine": 5, "model__element": "taylor-hood", "boundary__2": sliding}),
        ("cook", {"mesh__refine": 6, "model__element": "mini"}),
        ("steel", {"mesh__refine": 3, "model__element": "p2"}),
        ("rubber", {"model__type": "hyperelasticity", "material__law": "neo-hookean-log"}),
        ("cook", {"mesh__refine": 5, "solver__method": "direct"}),
        ("rubber", {"mesh__cell": "hexahedron", "model__element": "q2-p1"}),
        ("rubber", {"mesh__refine": 2, "solver__method": "direct"}),
        ("cook", {"mesh__refine": 6, "solver__method": "direct"}),
        ("steel", {"mesh__refine": 0, "mesh__divisions": 55}),
    ]:
        predicted = ours(name, command="check", **settings).summary["memory"]["predicted_mb"]
        used = sum(ours(name, **settings).summary["memory"]["peak_mb"])
        changes = ", ".join(f"{key.replace('__', '.')} = {value}" for key, value in settings.items())
        row(f"`{name}`", changes, predicted, used, f"{predicted / used:.2f}")


TABLES = {table.__name__: table for table in (peers, phases, growth, speedup, compiler, ranks, iterations, memory)}
parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
parser.add_argument("--repeats", type=int, default=3, help="each time is the best of this many")
arguments = parser.parse_args()
if unknown := set(arguments.tables) - set(TABLES):
    parser.error(f"there is no table {unknown.pop()}")
for table in arguments.tables or TABLES:
    print(f"\n{TABLES[table].__doc__}\n")
    TABLES[table](arguments.repeats)
