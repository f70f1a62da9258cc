"""Finding installed fonts for the letters that matplotlib's own font lacks, such as Chinese."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


def fonts_for(text: str) -> tuple[list[str], str]:
    """The families to fall back on for this text, and the letters that no installed font has."""
    usual = font_manager.findfont(font_manager.FontProperties())
    return _cover(_lacking(usual, "".join(sorted(set(filter(str.isprintable, text))))))


@cache
def _cover(letters: str) -> tuple[list[str], str]:
    families = []
    for path in _installed() if letters else ():
        with suppress(OSError, RuntimeError):  # a file that FreeType cannot read or scale
            if (rest := _lacking(path, letters)) != letters:
                font_manager.fontManager.addfont(path)  # matplotlib's list may predate the font
                families.append(FT2Font(path).family_name)
                letters = rest
        if not letters:
            break
    return families, letters


def _installed() -> Iterator[str]:
    """Plain sans-serif faces come first. The last-resort fonts have only boxes."""

    def rank(path: str) -> tuple[bool, bool, bool, str]:
        name = path.lower()
        return "bold" in name, "sans" not in name, "regular" not in name, name

    paths = sorted(font_manager.findSystemFonts(), key=rank)
    return (path for path in paths if "lastresort" not in path.lower())


def _lacking(path: str, letters: str) -> str:
    font = font_manager.get_font(path)
    return "".join(letter for letter in letters if not font.get_char_index(ord(letter)))
