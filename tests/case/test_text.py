"""Case files as people save and type them."""

import random

import pytest

import parfem
from parfem.case.text import read_value
from tests.case.cases import TEXT

pytestmark = pytest.mark.serial


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "a.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return parfem.load_case(tmp_path / "a.toml").as_data()

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, ending):
    assert read(TEXT.replace("\n", ending).encode(encoding)) == read(TEXT)


def test_mixed_encodings(read):
    assert read(TEXT.encode().replace("°".encode(), b"\xb0") + "# нагрузка".encode("cp1251")) == read(TEXT)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[mesh]", "[ Mesh ]"),
        ("[[boundary]]", "[boundary]"),
        ('[[boundary]]\non = "right"', '[[BOUNDARY]]  # loaded\nOn = "right"'),
        ("[[mesh.curve]]", "[Mesh.Curve]"),
        ("taylor-hood", "Taylor–Hood"),
        ("taylor-hood", "TAYLOR_HOOD"),
        ("strain", "ｓｔｒａｉｎ"),
        ('"strain"', "“strain”"),
        ('"left"', "„left“"),
        ('"left"', "‘left’"),
        (" = ", "\xa0=\u3000"),
        ("[0, -1]", "[0，−1]"),
        ("[0, -1]", "[0,-1]"),
        ("[0, 0]", "[0,0]"),
        ("0.3", ".3"),
        ("1.0", "1."),
        ("2.0e5", "2.E5"),
        ("2.0e5", "2.0D+05"),
        (TEXT, f"```toml\n{TEXT}```\n"),
        (TEXT, f"{TEXT}\x1a"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_other_ways_to_type_the_same(read, old, new):
    assert old in TEXT and read(TEXT.replace(old, new)) == read(TEXT)


@pytest.mark.parametrize("path", [r'"meshes\top.msh"', r'"meshes\\top.msh"', r"'meshes\top.msh'"])
def test_a_backslash_in_a_path_is_no_escape(read, path):
    assert read(TEXT.replace('"meshes/top.msh"', path))["mesh"]["file"] == r"meshes\top.msh"


@pytest.mark.parametrize("title", ["“a” 1. .5\xa0[0, 1,5] # ‘b’", "[boundary]", "```"])
@pytest.mark.parametrize("quote", ['"', "'", '"""'])
def test_text_in_quotes_stays_as_it_is(read, title, quote):
    assert read(TEXT.replace('"Träger, 20 °C"', quote + title + quote))["title"] == title


def test_parameters_in_any_script(read):
    assert read(TEXT.replace("load =", "µ =").replace("load /", "µ /"))["parameters"] == {"μ": 100}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.3", "0,3", "with a point"),
        ("[0, -1]", "[0, 6,25]", "6,25 is ambiguous"),
        ("[0, -1]", "[0,5, 1]", "0,5 is ambiguous"),
        ('[0, "load', '[0,5, "load', "0,5 is ambiguous"),
        ("[0, -1]", "[0; 6,25]", "with commas"),
        ("[0, -1]", "(0, -1)", "square brackets"),
        ("2.0e5", "210 GPa", "number alone"),
        ("0.3", "1/3", "in quotes"),
        ('"strain"', "strain", "in quotes"),
        ("0.3", "", "missing"),
        ("poisson = 0.3", "poisson: 0.3", "key = value"),
        ("poisson = 0.3", "// steel", "starts with #"),
        ("poisson = 0.3", "young = 1", "given twice"),
        ("0.3", "[" * 5000, "nested more than 10"),
        ("poisson", "a." * 5000, "nested more than 10"),
    ],
    ids=lambda text: text[:20],
)
def test_a_syntax_error_quotes_its_line(read, old, new, words):
    number = TEXT[: TEXT.index(old)].count("\n") + 1
    text = TEXT.replace(old, new)
    with pytest.raises(parfem.InputError, match=f"a.toml.*{words}") as error:
        read(text)
    assert str(error.value).endswith(f"\n  {number} | {text.splitlines()[number - 1][:200]}")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b" \n", "is empty"),
        (b"$MeshFormat\n", "no case file"),
        (b"{\\rtf1", "plain text"),
        (b"#" * 1_000_001, "larger than 1 MB"),
        ('title = "Балка"'.encode("cp1251"), "Save it as UTF-8"),
        ('title = "持倡痹活"'.encode("gbk"), "Save it as UTF-8"),
        ('title = "ゴアク"'.encode("cp932"), "Save it as UTF-8"),
    ],
    ids=range(7),
)
def test_files_that_are_no_cases(read, data, words):
    with pytest.raises(parfem.InputError, match=words):
        read(data)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "beam.toml.txt").touch()
    with pytest.raises(parfem.InputError, match='Did you mean "beam.toml.txt"'):
        parfem.load_case(tmp_path / "beam.toml")


def test_values_from_the_command_line():
    texts = [".5", "[1,2]", "'a'", "p2", "1 / 3", r"a\b.msh"]
    assert [read_value(text) for text in texts] == [0.5, [1, 2], "a", "p2", "1 / 3", r"a\b.msh"]


def mangled(text, chance):
    words = [*"\"'[]{}=,.#\\\n-^(“\0é", '"""', "1e999", "9" * 5000, "nan", "true", "1979-05-27", "{a = 1}", "[]", "x"]
    for _ in range(chance.randint(1, 3)):
        start = chance.choice([chance.randrange(len(text)), text.find("= ", chance.randrange(len(text))) + 2])
        end = chance.choice([start, start + 1, max(start, text.find("\n", start))])
        text = text[:start] + chance.choice(words) + text[end:]
    return text


def test_random_damage_gives_a_case_or_an_input_error(read):
    chance, refused = random.Random(6), 0
    for _ in range(400):
        try:
            assert read(mangled(TEXT, chance))["mesh"]
        except parfem.InputError as error:
            assert "a.toml" in str(error)
            refused += 1
    assert refused > 200
