"""Output in any encoding. A pipe on Windows, for one, has no ν or γ."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "physlearn.spell"
_SIGNS = {
    "−": "-",
    "–": "-",
    "—": "--",
    "′": "'",
    "″": "''",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "…": "...",
    "∞": "inf",
    "√": "sqrt",
    "²": "^2",
    "³": "^3",
    "ℓ": "l",
    "µ": "u",  # the micro sign, as in µm
    "λ": "lambda",  # Unicode's name for it is "lamda".
}


def spell_what_cannot_be_encoded() -> None:
    """From now on, stdout and stderr write `nu` for a ν that their encoding lacks."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _spelled(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name]:
            return name.capitalize()
    return character.encode("ascii", "backslashreplace").decode("ascii")
