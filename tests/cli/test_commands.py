"""The commands, called in this process on all ranks."""

import json
from pathlib import Path

import pytest

from parfem.case.load import load_case
from parfem.cli import example
from parfem.cli.dispatch import dispatch
from parfem.cli.main import COMMANDS

CASE = """
title = "A [bold]pulled[/] strip"
mesh = {shape = "rectangle", corners = [[0, 0], [2, 1]], divisions = [4, 2], refine = 1}
model = {type = "elasticity", plane = "stress", element = "p1"}
material = {young = 4, poisson = 0.25}
boundary = [{on = "left", ux = 0}, {on = "bottom", uy = 0}, {on = "right", traction = [1, 0]}]
probe = {name = "corner", at = [2, 1]}
"""


@pytest.fixture
def parfem(comm, shared_path, monkeypatch, capsys):
    """Runs a command in a folder with strip.toml, and returns what all ranks together printed."""
    monkeypatch.chdir(shared_path)
    monkeypatch.setenv("TERM", "dumb")
    if comm.rank == 0:
        Path("strip.toml").write_text(CASE)

    def run(*words, status=0):
        comm.Barrier()
        found = dispatch(COMMANDS, list(words), [])
        out, err = map("".join, zip(*comm.allgather(tuple(capsys.readouterr())), strict=True))
        assert found == status, err
        return out, err

    return run


def test_solve_reports_and_writes(parfem):
    out, err = parfem("solve", "strip.toml", "--set", "material.young=8")
    assert out.count("A [bold]pulled[/] strip") == 1 and "(0.25, -0.03125)" in out and "\x1b" not in out and err == ""
    summary = json.loads(Path("results/strip/summary.json").read_text())
    assert summary["compliance"] == pytest.approx(0.25) and summary["format"] == 1


def test_check_and_mesh_describe_without_replacing_a_result(parfem):
    out, _ = parfem("check", "strip.toml")
    assert "16 cells" in out and "bottom" in out
    assert json.loads(Path("results/strip/summary.json").read_text())["unknowns"]["total"] == 2 * 9 * 5
    parfem("solve", "strip.toml")
    before = Path("results/strip/summary.json").read_text()
    assert "check.json" in parfem("check", "strip.toml")[0]
    assert "64 cells" in parfem("mesh", "results/strip/solution.xdmf", "-o", "results/strip")[0]
    assert Path("results/strip/summary.json").read_text() == before


@pytest.mark.parametrize(
    "words, message",
    [
        ("slove strip.toml", 'Did you mean "solve"'),
        ("solve", "required: CASE"),
        ("solve absent.toml", "absent.toml"),
        ("solve strip.toml -ksp_view", "after --"),
        ("solve strip.toml --set refine", "KEY=VALUE, such as"),
        ("solve strip.toml --set mesh.refine=12 -o strip.toml/out", "strip.toml is not a folder"),
        ("example cok", 'Did you mean "cook"'),
    ],
)
def test_mistake_is_named_once_and_leaves_nothing(parfem, words, message):
    _, err = parfem(*words.split(), status=2)
    assert err.count("error: ") == 1 and message in err
    assert [path.name for path in Path().iterdir()] == ["strip.toml"]


def test_nan_on_one_rank_is_named_once(parfem):
    _, err = parfem("solve", "strip.toml", "--set", 'load.body=[0, "sqrt(2.8 - x - y)"]', status=2)
    assert err.count("sqrt(2.8 - x - y)") == 1


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(parfem, name):
    assert parfem(name, "--help")[0].count(f"usage: parfem {name}") == 1


def test_examples_come_with_their_meshes(parfem):
    listing = parfem("example")[0]
    for path in sorted(example.EXAMPLES.glob("*.toml")):
        parfem("example", path.stem, "-o", "copies")
        mesh = load_case(f"copies/{path.name}").mesh.file
        assert path.stem in listing and (mesh is None or Path("copies", mesh).exists())


def test_example_never_overwrites_changes(parfem, comm):
    parfem("example", "Cook.toml")
    parfem("example", "cook")
    if comm.rank == 0:
        Path("cook.toml").write_text("mine")
    assert "differs" in parfem("example", "cook", status=2)[1]
    assert Path("cook.toml").read_text() == "mine"


def test_doctor(parfem):
    out, _ = parfem("doctor")
    assert "-bit indices" in out and out.count("parfem can run here") == 1
