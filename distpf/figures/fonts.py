"""Names in any script. Matplotlib's own font has Latin, Greek, Cyrillic and a few more."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def legible(artist: Artist) -> None:
    """Give every text installed fonts that have its characters. One that none has is drawn as its code."""
    for text in artist.findobj(Text):
        if not (content := text.get_text()).isascii():
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            lacking = {sign for sign in content if sign != "\n" and not own.get_char_index(ord(sign))}
            families = {sign: _family_with(sign) for sign in sorted(lacking)}
            if found := list(filter(None, families.values())):
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *found])))
                text.set_fontweight("normal")  # many such fonts have no other
            codes = {ord(sign): f"[{ord(sign):04X}]" for sign, family in families.items() if not family}
            text.set_text(content.translate(codes))


_fonts_in_use: list[FT2Font] = []


@cache
def _family_with(sign: str) -> str | None:
    """The system is asked, since matplotlib's list misses fonts that were installed after it was made."""
    for font in _fonts_in_use:
        if font.get_char_index(ord(sign)):
            return font.family_name
    for path in _installed():
        with suppress(OSError, RuntimeError, NotImplementedError):  # a font that cannot be read or scaled
            if (font := FT2Font(path)).get_char_index(ord(sign)) and "Last Resort" not in font.family_name:
                font_manager.fontManager.addfont(path)
                _fonts_in_use.append(font)
                return font.family_name
    return None


@cache
def _installed() -> list[str]:
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Regular" not in path, path))
