"""Tabulates and plots the runs in a folder's subfolders: python3 plot_scaling.py FOLDER"""

import csv
import json
import sys
from pathlib import Path

PHASES = ("mesh", "assembly", "setup", "solve", "output", "total")


def read_runs(folder):
    summaries = [json.loads(path.read_text()) for path in folder.glob("*/summary.json")]
    runs = [
        {
            "ranks": summary["ranks"],
            "unknowns": summary["unknowns"]["total"],
            "iterations": summary["solver"]["iterations"],
            **{phase: round(summary["timings"][phase], 4) for phase in PHASES},
        }
        for summary in sorted(summaries, key=lambda summary: summary["ranks"])
    ]
    # Unknowns a second on each rank, against the first run: one measure for strong and weak scaling.
    speeds = [run["unknowns"] / (run["total"] * run["ranks"]) for run in runs]
    return [{**run, "efficiency": round(speed / speeds[0], 3)} for run, speed in zip(runs, speeds, strict=True)]


def plot(runs, path):
    from matplotlib.figure import Figure

    def column(name):
        return [run[name] for run in runs]

    figure = Figure((10, 4), dpi=130, layout="constrained")
    times, efficiency = figure.subplots(1, 2)
    ranks = column("ranks")
    for phase in PHASES:
        times.plot(ranks, column(phase), "o-", label=phase, **({"color": "black"} if phase == "total" else {}))
    times.plot(ranks, [run["total"] * run["efficiency"] for run in runs], "k:", label="ideal total")
    times.set(yscale="log", ylabel="seconds")
    times.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    efficiency.plot(ranks, column("efficiency"), "ko-")
    efficiency.set(ylabel="parallel efficiency", ylim=(0, 1.1 * max(column("efficiency"))))
    for axes in (times, efficiency):
        axes.set(xscale="log", xlabel="ranks")
        axes.set_xticks(ranks, map(str, ranks))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    first = runs[0]
    is_strong = len(set(column("unknowns"))) == 1
    figure.suptitle(
        f"Strong scaling: {first['unknowns']:,} unknowns"
        if is_strong
        else f"Weak scaling: about {first['unknowns'] // first['ranks']:,} unknowns on each rank"
    )
    figure.savefig(path)


def main():
    runs = read_runs(folder := Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
    if not runs:
        sys.exit(f"No subfolder of {folder} has a summary.json.")
    rows = [list(runs[0]), *(run.values() for run in runs)]
    print(*("".join(f"{value:>11}" for value in row) for row in rows), sep="\n")
    with (folder / "scaling.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    try:
        plot(runs, folder / "scaling.png")
    except ImportError:
        sys.exit(f"Wrote {folder}/scaling.csv. The plot needs Matplotlib: pip install matplotlib")
    print(f"Wrote {folder}/: scaling.csv, scaling.png")


if __name__ == "__main__":
    main()
