import contextlib
import pickle
import random

import pytest
from hypothesis import given, settings
from oracles import schemes

from ribosym import InputError, Model, Scheme, Transition, load_scheme
from ribosym.model.scheme import SHIPPED

TWO_STATE = """name = "mine µ"
transitions = [
  { from = "empty", to = "loaded", rate = "k" },
  { from = "loaded", to = "empty", rate = "gamma", step = true },
]

[rates]
k = 1.7
gamma = 10
"""


def loaded(tmp_path, content):
    (tmp_path / "scheme.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scheme(tmp_path / "scheme.toml")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (", step = true", "", "no step"),
        ("gamma = 10", "", "'gamma' has no value"),
        ("k = 1.7", "k = -1", "k must not be negative"),
        ("k = 1.7", "k = nan", "k must be a finite number"),
        ("k = 1.7", "k = 1,7", "line 8"),
        ("k = 1.7", "k = 0", "'empty' is absorbing with k at 0"),
        ("k = 1.7", "k = 1.7\nkk = 2", "unknown rate 'kk'"),
        ("\n]", '{ from = "lost", to = "empty", rate = "k" }]', "'lost' is unreachable"),
        ("\n]", '{ from = "empty", to = "stuck", rate = "k" }]', "'stuck' is absorbing"),
        (
            "\n]",
            '{from="empty",to="x",rate="k"},{from="x",to="y",rate="k"},{from="y",to="x",rate="k"}]',
            "'x', 'y' are absorbing",
        ),
        ("step = true", "stpe = true", "Did you mean 'step'"),
        ('"k" }', "\"__import__('os')\" }", "not a rate name"),
        ("name =", "format_version = 2\nname =", "format_version 2"),
    ],
)
def test_faults_are_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, TWO_STATE.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_resaved_scheme_is_the_same(tmp_path, encoding):
    resaved = TWO_STATE.replace("\n", "\r\n").replace("from", "From").replace("[rates]", "[Rates]").encode(encoding)
    assert loaded(tmp_path, resaved) == loaded(tmp_path, TWO_STATE)


@settings(max_examples=25)
@given(schemes())
def test_saved_scheme_reads_back(tmp_path, scheme):
    scheme.save(tmp_path / "saved.toml")
    assert load_scheme(tmp_path / "saved.toml") == scheme
    assert pickle.loads(pickle.dumps(Model(scheme))) == Model(scheme)


def test_fuzzed_files_give_a_scheme_or_a_clean_error(tmp_path):
    rng, outcomes = random.Random(0), []
    pieces = [
        *'"[]{},=\n#.\\',
        "true",
        "1e400",
        "9" * 400,
        "inf",
        "[[transitions]]",
        "rates",
        "name = 3\n",
        "1979-05-27",
        "\0",
        "[" * 2000,
    ]
    pieces += ["illustrative = [[1]]\n", "codon_rate = {}\n", "from", "-1"]
    for _ in range(1500):
        text = TWO_STATE
        for _ in range(rng.randint(1, 2)):
            place = rng.choice([0, rng.randrange(len(text))])
            text = text[:place] + rng.choice(pieces) + text[place + rng.choice([0, 0, 1, 3, 7]) :]
        with contextlib.suppress(InputError):
            outcomes.append(loaded(tmp_path, text))
    assert 10 < len(outcomes) < 1400


def test_shipped_schemes_mark_what_was_not_measured():
    assert {name: bool(load_scheme(name).illustrative) for name in SHIPPED} == {
        name: name != "basu-chowdhury" for name in SHIPPED
    }


def test_size_limit():
    moves = [Transition(k, (k + 1) % 41, "k", step=k == 0) for k in range(41)]
    with pytest.raises(InputError, match="at most 40 states"):
        Scheme("long", moves, {"k": 1})
