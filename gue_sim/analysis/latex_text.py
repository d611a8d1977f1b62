"""Writing any text for LaTeX, so that it appears as it is and compiles without further packages."""

import re
import unicodedata
from itertools import groupby

_ASCII = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
)
_GREEK = (
    "alpha beta gamma delta zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon chi psi omega "
    "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LIKE_LATIN = {"ALPHA": "A", "BETA": "B", "EPSILON": "E", "ZETA": "Z", "ETA": "H", "IOTA": "I", "KAPPA": "K"}
_LIKE_LATIN |= {"MU": "M", "NU": "N", "OMICRON": "O", "RHO": "P", "TAU": "T", "CHI": "X"}
_COMMANDS_BY_NAME = {
    **{f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper()}": name for name in _GREEK.split()},
    "GREEK SMALL LETTER EPSILON": "varepsilon",
    "GREEK LUNATE EPSILON SYMBOL": "epsilon",
    "GREEK SMALL LETTER LAMDA": "lambda",
    "GREEK CAPITAL LETTER LAMDA": "Lambda",
    "GREEK SMALL LETTER PHI": "varphi",
    "GREEK PHI SYMBOL": "phi",
    "GREEK THETA SYMBOL": "vartheta",
    "GREEK SMALL LETTER FINAL SIGMA": "varsigma",
    "LESS-THAN OR EQUAL TO": "leq",
    "GREATER-THAN OR EQUAL TO": "geq",
    "NOT EQUAL TO": "neq",
    "ALMOST EQUAL TO": "approx",
    "TILDE OPERATOR": "sim",
    "PLUS-MINUS SIGN": "pm",
    "MULTIPLICATION SIGN": "times",
    "INFINITY": "infty",
    "SQUARE ROOT": "surd",
    "ELEMENT OF": "in",
    "RIGHTWARDS ARROW": "to",
    "SCRIPT SMALL L": "ell",
}
_MATH = {
    **{unicodedata.lookup(name): f"\\{command}" for name, command in _COMMANDS_BY_NAME.items()},
    **{unicodedata.lookup(f"GREEK CAPITAL LETTER {name}"): rf"\mathrm{{{to}}}" for name, to in _LIKE_LATIN.items()},
    "\N{GREEK SMALL LETTER OMICRON}": "o",
    "\N{MINUS SIGN}": "-",
}
_ACCENTS = {"\N{COMBINING CIRCUMFLEX ACCENT}": "hat", "\N{COMBINING MACRON}": "bar", "\N{COMBINING TILDE}": "tilde"}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}

# LaTeX knows the Latin letters up to U+017E, but has some of them only in its T1 fonts, and lacks a few.
_NEED_T1 = (
    "«»„ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ\N{OGONEK}\N{SINGLE LOW-9 QUOTATION MARK}"
    "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}"
)
_LACKING = "ĦħĸĿŀŉŦŧ"
_PUNCTUATION = "\N{EN DASH}\N{EM DASH}\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}“”†‡•…‰€"


def latex_text(text: str) -> str:
    """Escape a text. Greek letters, common mathematical signs, subscripts and superscripts are set as mathematics."""
    if re.fullmatch(r"[0-9A-Za-z .()]*", text):  # most entries of a long table
        return text
    letters = re.findall(f".[{''.join(_ACCENTS)}]?", unicodedata.normalize("NFC", text), re.DOTALL)
    pieces = []
    for script, run in groupby(letters, _script):
        if script:
            plain = unicodedata.normalize("NFKC", "".join(run))
            pieces.append(f"${script}{{{' '.join(_MATH.get(letter, letter) for letter in plain)}}}$")
        else:
            pieces += map(_letter, run)
    return re.sub(r"-(?=-)", "-{}", "".join(pieces))


def _script(letter: str) -> str:
    """Return "^" for a superscript and "_" for a subscript that mathematics can show, and otherwise ""."""
    plain = unicodedata.normalize("NFKC", letter)
    kind = unicodedata.decomposition(letter[0]).partition(" ")[0]
    return _SCRIPTS.get(kind, "") if plain.isascii() or plain in _MATH else ""


def _letter(letter: str) -> str:
    """Write one character, which may be followed by a combining accent."""
    base, accent = letter[0], letter[1:]
    if accent and (base in _MATH or (base.isascii() and base.isalnum())):
        return rf"$\{_ACCENTS[accent]}{{{_MATH.get(base, base)}}}$"
    if accent:
        return _letter(base) + _letter(accent)
    if base in _MATH:
        return f"${_MATH[base]}$"
    if base in _NEED_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {base}}}"
    if (base <= "\N{LATIN SMALL LETTER Z WITH CARON}" and base not in _LACKING) or base in _PUNCTUATION:
        return _ASCII.get(base, base)
    # XeTeX and LuaTeX take any character. With pdfTeX, one that the document has not set up is shown by its code point.
    is_set_up = rf"\ifcsname u8:\detokenize{{{base}}}\endcsname"
    return rf"{{\ifdefined\Umathchar {base}\else{is_set_up} {base}\else[U+{ord(base):04X}]\fi\fi}}"
