"""Kinetic schemes with their rates, and their TOML files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import tomli_w

from ribosym.errors import InputError, unknown
from ribosym.files.atomic import write_text
from ribosym.files.text import check_format, checked_keys, read_toml
from ribosym.model import tex
from ribosym.model.checks import MAX_ELL, checked_count, checked_rate
from ribosym.model.cycle import Cycle, Transition
from ribosym.model.frozen import FrozenMap, set_fields

FORMAT_VERSION = 1
DEFAULT_SCHEME = "basu-chowdhury"
PAPER_TIME_STEP = 0.001  # seconds; the paper gives probabilities per step, 1 − exp(−rate × step)
SHIPPED = (DEFAULT_SCHEME, "tasep", "two-state", "seven-state", "proofreading")
_KEYS = ("format_version", "name", "source", "illustrative", "codon_rate", "transitions", "rates")


@dataclass(frozen=True)
class Scheme:
    """A ribosome's cycle: `transitions` between states, and the value of each named rate in 1/s.

    `source` says where the rates come from, and `illustrative` lists those that were not measured.
    `codon_rate` is the rate that tRNA supply scales; by default that of the first transition.
    """

    name: str
    transitions: Sequence[Transition]
    rates: Mapping[str, float]
    source: str = ""
    illustrative: Sequence[str] = ()
    codon_rate: str = ""
    cycle: Cycle = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for key in ("name", "source", "codon_rate"):
            if not isinstance(getattr(self, key), str) or len(getattr(self, key)) > 2000:
                raise InputError(f"the scheme's {key} must be text of at most 2,000 characters")
        if not isinstance(self.rates, Mapping) or not isinstance(self.illustrative, list | tuple):
            raise InputError("rates must be a table of name = value, and illustrative a list of names")
        if not all(isinstance(move, Transition) for move in self.transitions):
            raise InputError("transitions must be Transition(source, target, rate, step) objects")
        cycle = Cycle(tuple(self.transitions))
        codon_rate = self.codon_rate or cycle.rate_names[0]
        for name in cycle.rate_names:
            if name not in self.rates:
                raise InputError(f"the rate '{name}' has no value: add it under [rates]")
        for name in (*self.rates, *self.illustrative, codon_rate):
            if name not in cycle.rate_names:
                raise InputError(unknown("rate", name, cycle.rate_names))
        rates = {name: checked_rate(name, self.rates[name]) for name in cycle.rate_names}
        cycle.check_running([name for name, value in rates.items() if value == 0])
        set_fields(self, cycle=cycle, transitions=cycle.transitions, rates=FrozenMap(rates), codon_rate=codon_rate)
        set_fields(self, illustrative=tuple(self.illustrative))

    @property
    def states(self) -> tuple[str, ...]:
        """The states in order of appearance; a ribosome enters in the first."""
        return self.cycle.states

    def latex(self, *, document: bool = False) -> str:
        """Return the table of rates as LaTeX, or as a whole `document`."""
        symbols = tex.rate_symbols(self.rates)
        rows = []
        for move in self.transitions:
            remarks = ["step"] * move.step + ["illustrative"] * (move.rate in self.illustrative)
            cells = f"${symbols[move.rate]}$", f"${tex.number(self.rates[move.rate], 6)}$", ", ".join(remarks)
            rows.append([rf"{tex.escape(move.source)} $\to$ {tex.escape(move.target)}", *cells])
        header = ["Transition", "Rate", r"Value ($\mathrm{s}^{-1}$)", ""]
        table = tex.tabular("llrl", header, rows, "longtable" if len(rows) > 40 else "tabular")
        return tex.document(table) if document else table

    def _repr_latex_(self) -> str:
        symbols = tex.rate_symbols(self.rates)
        rows = (
            rf"{tex.state_label(m.source)} &\to {tex.state_label(m.target)} & {symbols[m.rate]} &= "
            + rf"{tex.number(self.rates[m.rate], 6)}\,\mathrm{{s}}^{{-1}}"
            + r"\quad\text{(step)}" * m.step
            for m in self.transitions
        )
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def save(self, path: str | Path) -> None:
        """Write a scheme file that `load_scheme` and every command accept."""
        write_text(path, tomli_w.dumps(scheme_table(self)))


def scheme_table(scheme: Scheme) -> dict[str, Any]:
    """Return the scheme as the plain data of its file."""
    return {
        "format_version": FORMAT_VERSION,
        "name": scheme.name,
        "source": scheme.source,
        "illustrative": list(scheme.illustrative),
        "codon_rate": scheme.codon_rate,
        "transitions": [
            {"from": move.source, "to": move.target, "rate": move.rate} | ({"step": True} if move.step else {})
            for move in scheme.transitions
        ],
        "rates": dict(scheme.rates),
    }


def _transition(entry: object, number: int) -> Transition:
    keys = checked_keys(entry, ("from", "to", "rate", "step"), f"transition {number}")
    try:
        return Transition(keys["from"], keys["to"], keys["rate"], keys.get("step", False))
    except KeyError as missing:
        raise InputError(f"transition {number} lacks {missing}") from None
    except InputError as error:
        raise InputError(f"transition {number}: {error}") from None


def _read_scheme(path: Path) -> Scheme:
    content = read_toml(path)
    try:
        check_format(content, FORMAT_VERSION)
        table = checked_keys(content, _KEYS, "the scheme")
        table.pop("format_version", None)
        entries = table.pop("transitions", None)
        if not isinstance(entries, list):
            raise InputError("it needs a list of transitions, placed above [rates]")
        transitions = [_transition(entry, number) for number, entry in enumerate(entries, 1)]
        return Scheme(**{"name": path.stem, "rates": {}, **table}, transitions=transitions)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_scheme(source: str | Path) -> Scheme:
    """Return a shipped scheme by name, or read a TOML file."""
    if source in SHIPPED:
        with as_file(files("ribosym") / "data" / "schemes" / f"{source}.toml") as path:
            return _read_scheme(path)
    if isinstance(source, str) and not any(mark in source for mark in "./\\") and not Path(source[:200]).exists():
        raise InputError(unknown("scheme", source, SHIPPED) + ", or a TOML file")
    return _read_scheme(Path(source))


@dataclass(frozen=True, init=False)
class Model:
    """A scheme (a name, a file or a `Scheme`) run by ribosomes that cover `ell` codons; `rates` replace its own."""

    scheme: Scheme
    ell: int

    def __init__(
        self, scheme: Scheme | str | Path = DEFAULT_SCHEME, ell: int = 12, rates: Mapping[str, float] | None = None
    ) -> None:
        loaded = scheme if isinstance(scheme, Scheme) else load_scheme(scheme)
        if rates:
            changed = ", ".join(name for name in rates if rates[name] != loaded.rates.get(name))
            source = f"{loaded.source[:1500]} Set by the user: {changed[:400]}.".strip() if changed else loaded.source
            loaded = replace(loaded, rates={**loaded.rates, **rates}, source=source)
        set_fields(self, scheme=loaded, ell=checked_count("ell", ell, 1, MAX_ELL))

    @property
    def rates(self) -> Mapping[str, float]:
        """The value of each rate in 1/s."""
        return self.scheme.rates

    def __repr__(self) -> str:
        return f"Model({self.scheme.name!r}, ell={self.ell}, rates={self.rates})"
