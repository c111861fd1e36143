"""Claims about a model, and their TOML files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from ribosym.errors import InputError
from ribosym.files.text import check_format, checked_keys, read_toml
from ribosym.model.frozen import FrozenMap, set_fields
from ribosym.model.scheme import DEFAULT_SCHEME, SHIPPED, Scheme, load_scheme

FORMAT_VERSION = 1
MAX_CLAIMS = 1_000
MAX_DEFINITIONS = 200
_CLAIM_KEYS = ("name", "quantity", "formula", "definitions", "substitutions", "limits", "symbols")


def _text(value: Any, what: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{what} must be text or a number")
    return str(value)


def _formulas(table: Any, what: str) -> FrozenMap[str]:
    if not isinstance(table, Mapping) or len(table) > MAX_DEFINITIONS:
        raise InputError(f"{what} must be a table of up to {MAX_DEFINITIONS} entries name = formula")
    return FrozenMap({str(name): _text(value, f"{what}.{name}") for name, value in table.items()})


@dataclass(frozen=True)
class Claim:
    """The statement that a derived `quantity` equals a `formula`, in plain maths or LaTeX.

    `definitions` name parts of the formula, each using those before it, and take the place of ours, such as k_eff.
    `substitutions`, as {"ell": 1}, and then `limits`, as {"k_eff": "oo"}, apply to both sides. `symbols` declares
    new positive symbols.
    """

    quantity: str
    formula: str
    name: str = ""
    definitions: Mapping[str, Any] = field(default_factory=dict)
    substitutions: Mapping[str, Any] = field(default_factory=dict)
    limits: Mapping[str, Any] = field(default_factory=dict)
    symbols: Sequence[str] = ()

    def __post_init__(self) -> None:
        for key in ("quantity", "formula", "name"):
            set_fields(self, **{key: _text(getattr(self, key), key)})
        for key in ("definitions", "substitutions", "limits"):
            set_fields(self, **{key: _formulas(getattr(self, key), key)})
        if not isinstance(self.symbols, list | tuple) or len(self.symbols) > MAX_DEFINITIONS:
            raise InputError(f"symbols must be a list of up to {MAX_DEFINITIONS} names")
        set_fields(self, symbols=tuple(_text(name, "a symbol") for name in self.symbols))


def _claim(entry: object, shared: Mapping[str, str], number: int) -> Claim:
    keys = checked_keys(entry, _CLAIM_KEYS, f"claim {number}")
    try:
        for key in ("quantity", "formula"):
            if key not in keys:
                raise InputError(f"it lacks '{key}'")
        keys["definitions"] = {**shared, **_formulas(keys.get("definitions", {}), "definitions")}
        return Claim(**keys)
    except InputError as error:
        raise InputError(f"claim {number}: {error}") from None


def load_claims(source: str | Path) -> tuple[Scheme | None, list[Claim]]:
    """Read a claims file ("basu-chowdhury" is the paper's); return the scheme it names, if any, and the claims."""
    if source == DEFAULT_SCHEME:
        with as_file(files("ribosym") / "data" / "basu-chowdhury-claims.toml") as path:
            return load_claims(path)
    content = read_toml(source)
    try:
        check_format(content, FORMAT_VERSION)
        table = checked_keys(content, ("format_version", "scheme", "definitions", "claims"), "the file")
        entries = table.get("claims")
        if not isinstance(entries, list) or not 0 < len(entries) <= MAX_CLAIMS:
            raise InputError(f"it needs 1 to {MAX_CLAIMS:,} [[claims]], each with a quantity and a formula")
        shared = _formulas(table.get("definitions", {}), "definitions")
        name = _text(table.get("scheme", ""), "scheme")
        if not name.isprintable():
            raise InputError("the scheme's file name has a control character; put it in 'single quotes'")
        scheme = load_scheme(name if name in SHIPPED else Path(source).parent / name) if name else None
        return scheme, [_claim(entry, shared, number) for number, entry in enumerate(entries, 1)]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
