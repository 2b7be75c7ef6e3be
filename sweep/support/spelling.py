"""Our Greek letters and signs in ASCII, for terminals and spreadsheets that would garble them."""

import codecs
import re
import unicodedata

_SIGNS = {
    "±": "+/-",
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "x",
    "≈": "~",
    "≠": "!=",
    "\N{COMBINING MACRON}": "_bar",
    "≤": "<=",
    "≥": ">=",
    "…": "...",
    "∝": "~",
    "½": "1/2",
    "²": "^2",
    "⁹": "^9",
    "′": "'",
    "“": '"',
    "”": '"',
    "„": '"',
    "→": "->",
    "⟨": "<",
    "⟩": ">",
    "█": "#",
    "░": ".",
}
_WORDS = {
    "Δ": "delta",  # as its axis is called
    "∆": "delta",
    "λ": "lambda",  # Unicode has "lamda"
    "∞": "inf",
}


def _word(character: str) -> str | None:
    """Such as "sigma" for σ, and "Sigma" for Σ."""
    if character in _WORDS:
        return _WORDS[character]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek is None:
        return None
    return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()


def _spelling(text: str, index: int) -> str | None:
    """Of one character, or None if it has none. A word is set off from letters beside it: γt is "gamma t"."""
    word = _word(text[index])
    if word is None:
        return _SIGNS.get(text[index])
    before = text[index - 1] if index else " "
    after = text[index + 1 : index + 2]
    if before.isalpha() and _word(before) is None:  # a word has left a space behind it already
        word = " " + word
    if after.isalpha():
        word += " "
    return word


def spelled_out(text: str) -> str:
    """Characters that are none of ours, as in a user's path, stay as they are."""
    if text.isascii():
        return text
    return "".join(_spelling(text, index) or character for index, character in enumerate(text))


def _spell_or_escape(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object
    spellings = [_spelling(text, index) or text[index] for index in range(error.start, error.end)]
    return "".join(spellings).encode("ascii", "backslashreplace").decode(), error.end


SPELL_OUT = "xxz-sweep-spell-out"
"""How to encode what a legacy terminal lacks: Δ as delta, ± as +/-."""
codecs.register_error(SPELL_OUT, _spell_or_escape)
