"""Turns the bytes of a case file into TOML data."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any
from unicodedata import normalize

from parfem.case.tidy import Mistake, hint, tidied
from parfem.errors import InputError, choices

MAX_BYTES = 1_000_000
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_toml(path: Path) -> dict[str, Any]:
    """Returns the data of a case file. An error in its syntax or encoding is shown with its line."""
    text = _decoded(_content(path))
    lines = re.split(r"\r\n|\r|\n", text.translate(_WINDOWS_1252))
    try:
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
            if _is_in_another_code_page(line.partition("#")[0]):
                raise Mistake(number, "it is neither UTF-8, UTF-16 nor Windows-1252. Save it as UTF-8.")
        if not text.strip():
            raise InputError(f"The case file {path} is empty. Start from one of those that `parfem example` lists.")
        return tomllib.loads(tidied("\n".join(lines)))
    except Mistake as mistake:
        number, words = mistake.args
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
        words = f"it is not valid TOML: {error}. {hint(lines[number - 1][:500], str(error))}".strip()
    shown = "".join(sign if sign.isprintable() else " " for sign in lines[number - 1][:200])
    raise InputError(f"{path}: {words}\n  {number} | {shown}")


def decode(data: bytes) -> str:
    """Decodes UTF-32, UTF-16 or UTF-8, with Windows-1252 for any byte that is not valid UTF-8."""
    return _decoded(data).translate(_WINDOWS_1252)


def loosely(name: str) -> str:
    """Returns a name without what differs between systems: letter case, and how accents and blanks are coded."""
    return normalize("NFKC", name).strip().casefold()


def read_value(text: str) -> Any:
    """Returns a value from the command line as TOML reads it, or else as a string."""
    try:
        return tomllib.loads(tidied(f"value = {text}"))["value"]
    except (ValueError, Mistake):
        return text.strip()


def _content(path: Path) -> bytes:
    """Returns the file's bytes, and refuses a mesh, a formatted document or a file that is too large."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        is_missing = isinstance(error, FileNotFoundError) and os.access(path.parent, os.R_OK)
        others = sorted(name for name in os.listdir(path.parent) if ".toml" in name.lower()) if is_missing else []
        advice = f" {choices(path.name, others, 10)}" if others else ""
        raise InputError(f"Cannot read the case file {path}: {getattr(error, 'strerror', error)}.{advice}") from None
    if data.startswith((b"$MeshFormat", b"*", b"<", b"\x89HDF", b"CDF", b"MeshVersion")):
        raise InputError(f'{path} is no case file. If it is a mesh, name it in one: [mesh] file = "{path.name}".')
    if data.startswith((b"{\\rtf", b"PK\3\4", b"%PDF")):
        raise InputError(f"{path} is a formatted document. Save it as plain text.")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB, which is the limit for a case file.")
    return data


def _decoded(data: bytes) -> str:
    """Decodes UTF-32, UTF-16 or UTF-8. Bytes that are not valid UTF-8 become lone surrogates."""
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    for encoding, high_bytes in (("utf-16-le", data[1:8:2]), ("utf-16-be", data[0:8:2])):
        if high_bytes == bytes(4):
            return data.decode(encoding, errors="replace")
    return data.decode("utf-8-sig", errors="surrogateescape")


def _is_in_another_code_page(line: str) -> bool:
    """Guesses whether the line's undecoded bytes are in a code page other than Windows-1252.

    Western words have an accent here and there. Other scripts have runs of high bytes, or Shift JIS's kana.
    """
    runs = [run for run in re.findall(r"[^\0-\x7f]+", line) if re.search("[\udc80-\udcff]", run)]
    is_long = any(len(run.encode(errors="surrogateescape")) > 3 for run in runs)
    return is_long or bool(re.search("[\udcc0-\udcff]{3}|[\udc82\udc83].[\udc82\udc83]", line))
