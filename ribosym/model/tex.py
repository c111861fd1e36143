"""Names, text and numbers as LaTeX. Users' text is escaped here, and only here."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

GREEK = {
    "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "epsilon": "ε", "zeta": "ζ", "eta": "η", "theta": "θ",
    "iota": "ι", "kappa": "κ", "lambda": "λ", "mu": "μ", "nu": "ν", "xi": "ξ", "pi": "π", "rho": "ρ", "sigma": "σ",
    "tau": "τ", "upsilon": "υ", "phi": "φ", "chi": "χ", "psi": "ψ", "omega": "ω", "Gamma": "Γ", "Delta": "Δ",
    "Theta": "Θ", "Lambda": "Λ", "Xi": "Ξ", "Pi": "Π", "Sigma": "Σ", "Phi": "Φ", "Psi": "Ψ", "Omega": "Ω", "ell": "ℓ",
}  # fmt: skip
_BOUNDARY = {"initiation": r"\omega_{\alpha}", "termination": r"\omega_{\beta}"}
_SIGNS = {
    "→": r"\to", "∞": r"\infty", "±": r"\pm", "−": "-", "×": r"\times", "·": r"\cdot", "≤": r"\le", "≥": r"\ge",
    "≈": r"\approx", "₋": "{}_{-}", "₊": "{}_{+}", "√": r"\surd", "²": "{}^2", "χ": r"\chi",
}  # fmt: skip
_ESCAPES = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"–": "--", "—": "---", "’": "'", "…": r"\dots{}", "µ": r"\ensuremath{\mu}"}
    | {letter: rf"\ensuremath{{\{name}}}" for name, letter in GREEK.items()}
    | {sign: rf"\ensuremath{{{command}}}" for sign, command in _SIGNS.items()}
)


def escape(text: str) -> str:
    """Return `text` as LaTeX text. A character that pdflatex lacks is spelled as its code point."""

    def spell(character: str) -> str:
        if character in _ESCAPES:
            return _ESCAPES[character]
        if character.isspace():
            return " "
        if " " <= character <= "~" or ("À" <= character <= "ÿ" and character.isalpha()):
            return character
        return f"(U+{ord(character):04X})"

    return "".join(map(spell, unicodedata.normalize("NFC", text)))


def mixed(text: str, prose: Callable[[str], str], mathematics: Callable[[str], str]) -> str:
    """Render our own text, in which $…$ marks mathematics."""
    parts = re.split(r"(?<!\\)\$", text)
    return "".join((mathematics if index % 2 else prose)(part) for index, part in enumerate(parts))


def with_maths(text: str) -> str:
    """Return our own text, in which $…$ marks mathematics, as LaTeX."""
    return mixed(text, escape, "${}$".format)


def _word(word: str, italic_up_to: int) -> str:
    if word in GREEK:
        return "\\" + word
    return word if len(word) <= italic_up_to or word.isdigit() else rf"\mathrm{{{word}}}"


def symbol(name: str) -> str:
    r"""Return the mathematical symbol for an ASCII name: omega_h2 gives \omega_{h2}, and k1 gives k_{1}."""
    if name in _BOUNDARY:
        return _BOUNDARY[name]
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name):
        return rf"\text{{{escape(name)}}}"
    head, *subscripts = name.split("_")
    if not subscripts and (numbered := re.fullmatch(r"([A-Za-z]+)(\d+)", head)):
        head, subscripts = numbered[1], [numbered[2]]
    parts = [_word(part, 1 if part.isalpha() else 2) for part in subscripts]
    return _word(head, 1) + (f"_{{{','.join(parts)}}}" if parts else "")


def rate_symbols(names: Iterable[str]) -> dict[str, str]:
    """Return a distinct symbol for each name; names that would look alike, as k1 and k_1, are written out."""
    symbols = {name: symbol(name) for name in names}
    drawn = list(symbols.values())
    return {name: tex if drawn.count(tex) == 1 else rf"\text{{{escape(name)}}}" for name, tex in symbols.items()}


def state_label(state: str) -> str:
    """Return a state's name for use in a subscript."""
    return state if state.isascii() and state.isdigit() else rf"\text{{{escape(state)}}}"


def number(value: float, digits: int = 4) -> str:
    """Return a number for math mode, with a power of ten where it needs one."""
    if value == float("inf"):
        return r"\infty"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    return ("" if mantissa == "1" else rf"{mantissa} \times ") + f"10^{{{int(exponent)}}}"


def tabular(columns: str, header: Sequence[str], rows: Iterable[Sequence[str]], environment: str = "tabular") -> str:
    """Return a table of cells that are already LaTeX. It needs no package; a `longtable` repeats its header."""
    lines = [rf"\begin{{{environment}}}{{{columns}}}", r"\hline", " & ".join(header) + r" \\", r"\hline"]
    if environment == "longtable":
        lines.append(r"\endhead")
    lines += [" & ".join(row) + r" \\" for row in rows]
    return "\n".join([*lines, r"\hline", rf"\end{{{environment}}}"])


def document(body: str, preamble: str = "") -> str:
    """Wrap a fragment in a document that pdflatex compiles."""
    packages = (
        "\\documentclass[10pt]{article}\n\\usepackage[T1]{fontenc}\n\\usepackage{lmodern}\n"
        "\\usepackage[a4paper,margin=2.2cm]{geometry}\n\\usepackage{amsmath,array,graphicx,longtable}\n"
        "\\allowdisplaybreaks\n\\setlength{\\parindent}{0pt}\n\\setlength{\\parskip}{0.5em}\n"
        "\\setlength{\\emergencystretch}{3em}\n"
    )
    return f"{packages}{preamble}\\begin{{document}}\n{body}\n\\end{{document}}\n"
