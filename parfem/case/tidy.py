"""Turns TOML as people type and paste it into strict TOML, line for line. What is ambiguous is left or refused."""

import re

MAX_NESTING = 10
LISTS = ("material", "boundary", "probe", "curve", "periodic", "obstacle", "line")

_PLAIN_SIGNS = {
    **dict.fromkeys(map(ord, "\xa0\u2002\u2003\u2007\u2009\u202f\u3000\f"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad\x1a"), ""),
    **dict.fromkeys(map(ord, "−–"), "-"),
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width letters and signs
}
_TOKEN = re.compile(
    r'''(?P<kept>"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:'{3,5}|\Z)|'[^'\n]*'|\#[^\n]*)
    |(?P<quoted>"(?:\\[^\n]|[^"\\\n])*+")
    |(?P<curly>[“„”][^“„”"\n]*+[“”"]|"[^“”"\n]*+[“”]|[‘‚][^‘‚’\n]*+[‘’'])
    |(?P<unclosed>["'][^\n]*)
    |(?P<plain>[^"'\#“„”‘‚\n]+|.)''',
    re.VERBOSE | re.DOTALL,
)
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.]+)\s*(\]\]?)\s*")
_LOOSE_NUMBER = re.compile(r"(?<![\w.])(?=\.?\d)(\d*+)\.(\d*+)([eEdD][-+]?\d++)?(?![\w.])")
_ESCAPE = re.compile(r'\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|["\\]|([btnfr]))?')
_HINTS = {
    r"=\s*[-+]?[\d.]+,\d": "Write decimals with a point, and no commas between thousands.",
    r"=\s*\[.*;": "Separate a list's items with commas, and write decimals with a point.",
    r"=\s*\(.*,": "Write a vector in square brackets: [0, 1].",
    r"=\s*[-+]?[\d.eE+-]+\s*[^\W\deE][\w/²³^]*\s*(#|$)": "Give the number alone, in units that agree with the others.",
    r"=\s*(#|$)": "The value is missing.",
    r"^\s*(//|%|;|!)": "A comment starts with #.",
    r"^\s*\w+\s*:": "Write key = value.",
    r"=[^\"'#]*([^\W\deE]|[*/^])[^\"'#]*(#|$)": 'Put text and expressions in quotes: "like this".',
}


class Mistake(Exception):
    """A Mistake has two arguments: a line's number, and what is wrong with it."""


def tidied(text: str) -> str:
    """Returns the text as strict TOML, with plain quotes and signs, complete decimals and escaped backslashes."""
    text = re.sub(r"(?m)^[ \t]*(```|~~~)\w*[ \t]*$", "", text)  # the fence of a code block
    parts = []
    depth = 0
    line = 1
    previous = "\n"
    for token in _TOKEN.finditer(text):
        piece = token[0]
        if token.lastgroup in ("quoted", "curly"):
            is_path = bool(re.search(r"\bfile\s*=\s*$", previous[-100:], re.IGNORECASE))
            piece = f'"{_escaped(piece[1:-1], is_path)}"'
        elif token.lastgroup == "plain":
            piece = piece.translate(_PLAIN_SIGNS)
            if depth == 0 and previous == "\n":
                piece = _line_start(piece)
            piece = _LOOSE_NUMBER.sub(_strict_number, piece)
            _refuse_decimal_commas(piece, line)
            for bracket in re.findall(r"[\[\]{}]", piece):
                depth += 1 if bracket in "[{" else -1
                _refuse_nesting(depth, line)
        parts.append(piece)
        line += piece.count("\n")
        previous = piece
    text = "".join(parts)
    if dotted := re.search(
        r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}""", text
    ):
        _refuse_nesting(MAX_NESTING + 1, 1 + text.count("\n", 0, dotted.start()))
    return text


def hint(line: str, error: str) -> str:
    """Returns the likely remedy for a line that is not TOML, or ""."""
    if "overwrite" in error or "twice" in error:
        return "It is given twice: keep one, or start a new table above it."
    return next((words for pattern, words in _HINTS.items() if re.search(pattern, line)), "")


def _line_start(piece: str) -> str:
    """Rewrites a repeatable table's header as [[name]], however it is written, and quotes a key that is not ASCII."""
    if (header := _HEADER.fullmatch(piece)) and len(header[1]) == len(header[3]):
        name = header[2].lower()
        return f"[[{name}]]" if name.rpartition(".")[2] in LISTS else f"{header[1]}{name}{header[3]}"
    key = re.match(r"\s*(\w+)(?=\s*=)", piece)
    return f'"{key[1]}"{piece[key.end() :]}' if key and not key[1].isascii() else piece


def _strict_number(number: re.Match[str]) -> str:
    return f"{number[1] or 0}.{number[2] or 0}{'e' + number[3][1:] if number[3] else ''}"


def _escaped(text: str, is_path: bool) -> str:
    """Doubles each backslash that starts no escape, and in a path also one like that in meshes\\top.msh."""
    return _ESCAPE.sub(lambda found: found[0] if found[1] and not (is_path and found[2]) else "\\" + found[0], text)


def _refuse_decimal_commas(piece: str, line: int) -> None:
    """Refuses a list such as [0, 6,25], which is valid TOML, but is hardly meant as three numbers."""
    for items in re.findall(r"[^\[\]]+", piece):
        found = re.search(r"(?<![\d.,])\d++,\d++(?![.,]\d|\.)", items)
        if found and re.search(r"(?:\d|^), +\S|, +$", items) and "." not in items:
            raise Mistake(line, f"{found[0]} is ambiguous. Write a decimal with a point, or put a space between items.")


def _refuse_nesting(depth: int, line: int) -> None:
    if depth > MAX_NESTING:
        raise Mistake(line, f"its lists and tables are nested more than {MAX_NESTING} deep.")
