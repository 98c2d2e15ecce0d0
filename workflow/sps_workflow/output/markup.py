"""Plain text as Markdown and LaTeX show it, whatever characters it holds."""

import re
import unicodedata

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{letter: "\\" + letter for letter in "&%$#_{}"},
}
#: What pdfLaTeX has only in formulas. Greek letters go by their names.
_FORMULAS = {
    "θ*": r"\theta^*",
    "θ̂": r"\hat\theta",
    "Θ_c": r"\Theta_c",
    "χ²": r"\chi^2",
    "√n": r"\sqrt{n}",
    "−": "-",
    "±": r"\pm",
    "≤": r"\leq",
    "≥": r"\geq",
    "×": r"\times",
    "·": r"\cdot",
    "√": r"\surd",
    "∞": r"\infty",
    "≈": r"\approx",
    "→": r"\to",
    "²": "^2",
}
_SMALL = "αβγδεζηθικλμνξπρστυφχψω"
_FORMULAS |= {
    letter: "\\"
    + (str.lower if letter in _SMALL else str.title)(
        unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    )
    for letter in _SMALL + "ΓΔΘΛΞΠΣΥΦΨΩ"
}
_SPECIAL = re.compile("|".join(map(re.escape, [*_FORMULAS, *_LATEX])))


def latex(text: str) -> str:
    return _SPECIAL.sub(lambda found: _LATEX.get(found[0]) or f"${_FORMULAS[found[0]]}$", text)


def markdown(text: str) -> str:
    """In a table's cell, where any punctuation but a number's own is escaped."""
    return re.sub(r"([!-+/:-@\[-`{-~])", r"\\\1", text)


def markdown_prose(text: str) -> str:
    """Within a line, where only what could start a markup is."""
    return re.sub(r"([\\`*_<>\[\]$&~|#]|:(?=//))", r"\\\1", text)


def shortened(label: str, length: int = 20) -> str:
    """In the middle, since the labels of a family often differ only at their ends."""
    end = length // 3
    return label if len(label) <= length else f"{label[: length - end - 1]}…{label[-end:]}"
