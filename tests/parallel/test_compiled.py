import os
import shutil

import numpy as np
import pytest
from pytest import approx

from parfem.parallel import compiled
from tests.conftest import ROOT

pytestmark = [
    pytest.mark.serial,
    pytest.mark.skipif(not shutil.which(os.environ.get("CC", "cc").split()[0]), reason="needs a C compiler"),
]
SOLVE = ("solve", ROOT / "run/cook.toml", "--set", "mesh.refine=3", "--set", "solver.method=multigrid", "-o", "out")


def test_the_answer_is_the_same_without_a_compiler(launch, tmp_path):
    compliances = []
    for compiler in ("no-such-compiler", None):
        env = {"XDG_CACHE_HOME": str(tmp_path / "cache"), **({"CC": compiler} if compiler else {})}
        view = launch(*SOLVE, "--", "-ksp_view", ranks=2, env=env).stdout
        assert ("parfem.fem.symmetric" in view) == (compiler is None)
        compliances.append(launch.read("out/summary.json")["compliance"])
    assert compliances[0] == approx(compliances[1], rel=1e-6)
    assert len(list((tmp_path / "cache/parfem").glob("loops-*"))) == 1


def test_doctor_fills_the_cache_for_nodes_without_a_compiler(launch, tmp_path):
    compiler = tmp_path / "compiler"
    env = {"XDG_CACHE_HOME": str(tmp_path / "a cache"), "CC": str(compiler)}
    assert "could not compile" in launch("doctor", env=env).stderr
    compiler.write_text(f'#!/bin/sh\nexec {os.environ.get("CC", "cc")} "$@"\n')
    compiler.chmod(0o755)
    launch("doctor", env=env)
    compiler.rename(tmp_path / "away")
    assert "could not compile" not in launch("doctor", env=env).stderr

    (tmp_path / "away").rename(compiler)
    assert len(list((tmp_path / "a cache/parfem").glob("cell_loops-*"))) == 1
    (library,) = (tmp_path / "a cache/parfem").glob("loops-*")
    library.write_bytes(library.read_bytes()[:5000])  # loading half a library would crash
    assert "could not compile" not in launch("doctor", env=env).stderr
    assert library.stat().st_size > 5000


def test_a_cache_that_cannot_be_written_is_done_without(launch, tmp_path):
    (tmp_path / "file").touch()
    assert "could not compile" not in launch("doctor", env={"XDG_CACHE_HOME": str(tmp_path / "file")}).stderr


def test_a_script_may_keep_its_matrices_to_the_end(launch):
    script = (
        "from parfem.fem.assembly import mass; from parfem.fem.elements.lagrange import linear\n"
        "from parfem.fem.space import Space; from parfem.fem.symmetric import assemble_symmetric\n"
        "from parfem.parallel.runtime import MPI; from tests.fem.meshes import unit_box\n"
        "mesh = unit_box(MPI.COMM_WORLD, 'triangle'); form = mass(Space(mesh, linear(mesh.cell)))\n"
        "assemble_symmetric(form); kept = assemble_symmetric(form); print(kept.getType())"
    )
    assert launch(script=script, ranks=2).stdout.count("python") == 2


def test_a_compiler_that_hides_symbols(launch, tmp_path):
    compiler = f"{os.environ.get('CC', 'cc')} -fvisibility=hidden"
    view = launch(*SOLVE, "--", "-ksp_view", env={"XDG_CACHE_HOME": str(tmp_path / "cache"), "CC": compiler}).stdout
    assert "parfem.fem.symmetric" in view


def test_a_library_serves_only_its_own_compiler_flags_and_processor(monkeypatch, tmp_path):
    compiler = os.environ.get("CC", "cc")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def built(command, flag):
        monkeypatch.setenv("CC", f"{compiler} {command}")
        source = compiled.Source("sum", "void add(double *sum, double start) { *sum = start + A + B; }", (flag,))
        result = np.zeros(1)
        compiled.local_library.__wrapped__(source).call("add", result, 0.5)
        return result[0], len(list((tmp_path / "parfem").iterdir()))

    assert built("-DA=1", "-DB=10") == (11.5, 1)
    assert built("-DA=2", "-DB=10") == (12.5, 2)
    assert built("-DA=1", "-DB=20") == (21.5, 3)
    assert built("-DA=1", "-DB=10") == (11.5, 3)
    monkeypatch.setattr(compiled, "_processor", lambda: "another")
    assert built("-DA=1", "-DB=10") == (11.5, 4)
