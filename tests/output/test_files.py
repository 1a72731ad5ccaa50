import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from parfem.errors import InputError
from parfem.output import files
from parfem.output.files import check_folder, drafts, write_json


def test_json_is_strict(comm, shared_path):
    data = {"a": np.array([1.5, np.inf]), "b": (np.int32(3), float("nan")), "c": Path("x"), "d": np.bool_(True)}
    write_json(comm, shared_path / "new/data.json", data)
    stored = json.loads((shared_path / "new/data.json").read_text())
    assert stored == {"a": [1.5, None], "b": [3, None], "c": "x", "d": True}


def test_checking_a_folder_leaves_nothing(comm, shared_path):
    check_folder(comm, shared_path / "a/b")
    assert not list(shared_path.iterdir())


@pytest.mark.parametrize("name", ["taken", "taken/below", "n" * 300, "/proc/results"], ids=lambda name: name[:20])
def test_unwritable_folder_is_named(comm, shared_path, name):
    (shared_path / "taken").write_text("a file")
    with pytest.raises(InputError, match=f"Cannot write to .*{name}.* -o"):
        check_folder(comm, shared_path / name)


def test_folder_that_one_rank_cannot_see(comm, shared_path, monkeypatch):
    monkeypatch.setattr(files, "_appears", lambda path: comm.rank < comm.size - 1)
    with pytest.raises(InputError, match=f"Rank {comm.size - 1}.*all nodes share"):
        check_folder(comm, shared_path)


@pytest.mark.serial
def test_only_abandoned_drafts_are_removed(comm, tmp_path):
    host, ended = files._host(), 2**22 + 1
    kept = [f".a+{host}+{os.getpid()}+0.part", f".b+elsewhere+{ended}+0.part", ".notes.part"]
    removed = [f".c+{host}+{ended}+0.part", ".old+elsewhere+1+0.part"]
    for name in kept + removed:
        (tmp_path / name).touch()
    os.utime(tmp_path / removed[1], (0, 0))
    write_json(comm, tmp_path / "new.json", {})
    assert {path.name for path in tmp_path.iterdir()} == {*kept, "new.json"}


@pytest.mark.serial
def test_interrupt_waits_for_the_last_rename(comm, tmp_path, monkeypatch):
    rename = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (rename(*paths), signal.raise_signal(signal.SIGINT)))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), drafts(comm, tmp_path) as both:
            both.write("first", b"1")
            both.write("second", b"2")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert {path.name for path in tmp_path.iterdir()} == {"first", "second"}
