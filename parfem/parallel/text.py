"""Keeps users' text from acting on a terminal."""

import re

# Control characters but the line feed, and those that reverse the order in which text is shown.
_ACTIVE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Returns the text with each character that a terminal would obey spelled out, such as \\x1b for an escape."""
    return _ACTIVE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def one_line(text: str) -> str:
    """Does what `printable` does, and spells out line feeds too."""
    return printable(text).replace("\n", "\\n")
