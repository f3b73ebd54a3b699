"""Any text as LaTeX that prints it, and needs no package."""

import re
import unicodedata

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
_MATH = {
    **dict(zip("αβγδεζηθικλμνξοπρστυφχψω", (f"\\{n}" for n in _GREEK.split()), strict=True)),
    **dict(
        zip("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", (f"\\{n.title()}" for n in _GREEK.split()), strict=True)
    ),
    # LaTeX has no command for a Greek letter that looks like a Latin one.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", (f"\\mathrm{{{c}}}" for c in "ABEZHIKMNOPTX"), strict=True)),
    "ο": "o",
    "ς": r"\varsigma",
    "\N{INCREMENT}": r"\Delta",
    "\N{MINUS SIGN}": "-",
    "×": r"\times",
    "≥": r"\geq",
    "≤": r"\leq",
    "≠": r"\neq",
}
# Letters with a stress mark, and other forms of a letter, such as the micro sign.
for _symbol in "άέήίόύώΆΈΉΊΌΎΏϊϋΐΰϑϕϵϱϖϰ\N{MICRO SIGN}\N{OHM SIGN}":
    _letter, *_marks = list(unicodedata.normalize("NFKD", _symbol))
    _accent = r"\ddot" if "\N{COMBINING DIAERESIS}" in _marks else r"\acute"
    _MATH[_symbol] = f"{_accent}{{{_MATH[_letter]}}}" if _marks else _MATH[_letter]
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        # After \\ or a rule, a bare [ or * would be read as that command's argument.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        **{symbol: f"${command}$" for symbol, command in _MATH.items()},
        **{symbol: f"$_{{{digit}}}$" for digit, symbol in enumerate("₀₁₂₃₄₅₆₇₈₉")},
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)


def as_latex_text(text: str) -> str:
    """Special characters are escaped, and hyphens are kept from joining into a dash.

    A letter and its accent become one character, since pdflatex reads no accent on its own.
    """
    return re.sub("(?<=-)-", "{}-", unicodedata.normalize("NFC", text).translate(_LATEX))
