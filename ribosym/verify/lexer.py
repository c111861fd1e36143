"""Splitting plain maths or LaTeX into tokens, with the scheme's symbols in mind."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ribosym.errors import InputError, unknown
from ribosym.model.tex import GREEK

_LETTERS = {letter: name for name, letter in GREEK.items()}
_LETTERS |= {"ϱ": "rho", "ϵ": "epsilon", "ϕ": "phi", "µ": "mu", "\u2126": "Omega"}
_COMMANDS = {name: name for name in GREEK} | {"var" + name: name for name in ("rho", "epsilon", "phi", "theta")}
_FONT = r"\\(?:math(?:rm|it|sf|cal)|text(?:rm|it)?|operatorname|rm|it|cal)(?![A-Za-z])"
_IGNORED = re.compile(
    r"(?:\s|[~$&\u200b\u2062]|\{\s*\}|\\[,;:! \\\[\]()]|\\(?:label|tag|begin|end|hspace)\*?\{[^{}]*\}"
    r"|\\(?:left|right|[bB]igg?[lrm]?)(?![A-Za-z])\.?|\\(?:q?quad|displaystyle|textstyle|nonumber|notag|rm|it)(?![A-Za-z]))*"
)
_FIXED = re.compile(
    r"(?P<POWER>\*\*|\^)|(?P<TIMES>[*×·⋅∗]|\\(?:cdot|times)(?![A-Za-z]))|(?P<OVER>[/÷⁄]|\\div(?![A-Za-z]))"
    r"|(?P<PLUS>\+)|(?P<MINUS>[-−–])|(?P<BANG>!)|(?P<FRAC>\\[dtc]?frac(?![A-Za-z]))"
    r"|(?P<ROOT>\\sqrt\s*\[\s*\d\s*\])|(?P<FUNCTION>\\?(?:sqrt|exp|log|ln)(?![A-Za-z_])|√)"
    r"|(?P<OPEN>[(\[{]|\\\{)|(?P<CLOSE>[)\]}]|\\\})|(?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<RAISED>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
)
_HEAD = re.compile(
    rf"{_FONT}\s*\{{\s*(?P<word>[A-Za-z][A-Za-z0-9]*)\s*\}}|\\(?P<command>[A-Za-z]+)|(?P<run>[A-Za-z][A-Za-z0-9]*)|(?P<other>.)"
)
_BRACED = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_SUBSCRIPT = re.compile(
    rf"(?:\{{\}})?\s*_\s*(?P<script>(?:{_FONT}\s*)?{_BRACED}|\\[A-Za-z]+|[A-Za-z0-9]+(?:_[A-Za-z0-9]+)*|[^\s])|(?P<small>[₀-₋ₐ-ₜᵢ-ᵥ]+)"
)
_STAR = re.compile(r"\s*\^\s*(?:\{\s*(?:\*|\\star|\\ast)\s*\}|\*|\\star|\\ast)")
_DELTA_T = re.compile(r"(?:\\Delta(?![A-Za-z])|Δ)(?:\s|\{\}|\\,)*t(?![A-Za-z_])")
_UNDERSCORED = re.compile(r"[A-Za-z]\w*_(?![\w{\\])", re.ASCII)  # lambda_, or our N_ beside a rate called N
_SCRIPT_WORDS = {"-": "minus", "−": "minus", "+": "plus", "*": "star", "ast": "star"}


class Lexeme(NamedTuple):
    """A token; for a NAME, `text` is the known name that it was read as."""

    kind: str
    text: str
    position: int


class FormulaError(InputError):
    """A fault at one place in a formula; the reader adds the excerpt."""

    def __init__(self, problem: str, position: int) -> None:
        super().__init__(problem)
        self.position = position


def is_latex(text: str) -> bool:
    """Whether TeX's rules apply, under which letters stand alone and a bare script is one character."""
    return "\\" in text or "{" in text


def _script_name(script: str) -> str:
    bare = re.sub(r"[\s{}\\]", "", re.sub(rf"{_FONT}|\\[,;!]", "", script)).replace(",", "_")
    bare = "".join(_LETTERS.get(character, character) for character in bare)
    return _SCRIPT_WORDS.get(bare, bare)


def _known(name: str, names: Collection[str]) -> str | None:
    """Match a name, allowing k2 for k_2 and x_0 for x0."""
    if name in names:
        return name
    alike = [other for other in names if other.replace("_", "") == name.replace("_", "")]
    return alike[0] if len(alike) == 1 and any(character.isdigit() for character in name) else None


def _name_at(text: str, start: int, names: Collection[str], latex: bool) -> tuple[str, int]:
    """Return the known name that begins here, and its end."""
    if "Delta_t" in names and (interval := _DELTA_T.match(text, start)):
        return "Delta_t", interval.end()
    head = _HEAD.match(text, start)
    assert head is not None
    other = head["other"] and _LETTERS.get(head["other"], _LETTERS.get(unicodedata.normalize("NFKC", head["other"])))
    stem = head["word"] or head["run"] or _COMMANDS.get(head["command"]) or other
    if not stem:
        hint = ". Decimals take a point" if head[0] == "," else ""
        raise FormulaError(f"{head[0][:30]!r} is not understood in a formula{hint}", start)
    name, end, by_tex = stem, head.end(), None
    if (spelled := _UNDERSCORED.match(text, start)) and spelled[0] in names:
        return spelled[0], spelled.end()
    if script := _SUBSCRIPT.match(text, end):
        written = script["script"] or unicodedata.normalize("NFKC", script["small"])
        name, end = f"{stem}_{_script_name(written)}", script.end()
        if latex and script["script"] and len(written) > 1 and written[0].isalnum():
            by_tex = _known(f"{stem}_{written[0]}", names), script.start("script") + 1
    if star := _STAR.match(text, end):
        name, end = f"{name}_star", star.end()
    whole = _known(name, names)
    if latex and head["run"] and len(stem) > 1:
        letters = [*stem[:-1], stem[-1] + name[len(stem) :]]
        by_tex = (stem[0], start + 1) if all(_known(letter, names) for letter in letters) else None
    if by_tex and by_tex[0]:
        if whole:
            raise FormulaError(
                f"ambiguous: this may be '{whole}', or '{by_tex[0]}' times what follows. Add braces", start
            )
        return by_tex[0], by_tex[1]
    if whole is None:
        raise FormulaError(unknown("symbol", name, names), start)
    return whole, end


def lexemes(text: str, names: Collection[str], start: int = 0, end: int | None = None) -> Iterator[Lexeme]:
    """Yield the tokens of text[start:end], skipping LaTeX's spacing and sizing and the punctuation of the sentence."""
    latex, text, position, previous = is_latex(text), text[:end], start, ""

    if latex:
        text = re.sub("%.*", lambda remark: " " * len(remark[0]), text)

    def skip(position: int) -> int:
        spacing = _IGNORED.match(text, position)
        assert spacing is not None
        return spacing.end()

    while (position := skip(position)) < len(text):
        if text[position] in ".,;" and skip(position + 1) == len(text):
            return
        found = _FIXED.match(text, position)
        if found is None and "e" not in names and re.match(r"e\s*(\^|\*\*)", text[position : position + 8]):
            token, position = Lexeme("NUMBER", "e", position), position + 1
        elif found is None:
            name, after = _name_at(text, position, names, latex)
            token, position = Lexeme("NAME", name, position), after
        else:
            token, position = Lexeme(str(found.lastgroup), found[0], position), found.end()
        if token.kind == "RAISED":
            digits = unicodedata.normalize("NFKC", token.text)
            yield token._replace(kind="POWER")
            yield from [token._replace(kind="MINUS")] * digits.startswith("−")
            token = Lexeme("NUMBER", digits.lstrip("−"), token.position)
        elif token.kind == "NUMBER" and len(token.text) > 1:
            if previous.endswith("frac") and len(token.text) == 2 and token.text.isdigit():
                yield token._replace(text=token.text[0])
                token = token._replace(text=token.text[1])
            elif latex and (previous in ("^", "\\sqrt") or previous.endswith("frac")):
                raise FormulaError(
                    f"ambiguous: TeX takes only the first digit of {token.text[:20]}. Add braces", token.position
                )
        yield token
        previous = token.text
