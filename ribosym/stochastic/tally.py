"""What every simulator takes and gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ribosym.stochastic.draws import Keys

TILE = 64
EXTRA_CHANGES = 3  # initiation, termination and the lag
_CHECKPOINT_EVERY = 16


class Setup(NamedTuple):
    """A lattice as arrays, so that one compilation serves a sweep over any of them.

    `rates` has one row a site, padded to whole tiles; a uniform ring has a single row. `ell` is at most `length`.
    """

    rates: Any
    length: Any
    ell: Any
    ribosomes: Any
    initiation_time: Any
    release_time: Any
    keys: Keys
    lag: Any = 0.0  # seconds until a ribosome on a ring notices that its way is free; 0, but differentiated by


class Tally(NamedTuple):
    """Sums over a stretch of a run, with replicas in the last axis. Stretches add.

    `passed` ribosomes went past each site in `seconds`, spending `residence` there, of which they were `blocked`
    for some, and `states` in each state over all sites. The `controls` have mean zero: they say how much longer
    than expected the random waits happened to be.
    """

    passed: Any
    seconds: Any
    residence: Any
    blocked: Any
    states: Any
    controls: Any


Loop = Callable[[Callable[[Any], Any], Any, Any], Any]


def plain_loop(body: Callable[[Any], Any], state: Any, count: Any) -> Any:
    """Apply `body` this many times. The count may be traced, which rules out reverse mode."""
    return lax.fori_loop(0, count, lambda _, old: body(old), state)


def checkpointed_loop(body: Callable[[Any], Any], state: Any, count: int) -> Any:
    """Apply `body` a fixed number of times, so that reverse mode keeps only O(log count) states."""
    if count <= _CHECKPOINT_EVERY:
        return lax.scan(jax.checkpoint(lambda old, _: (body(old), None), prevent_cse=False), state, length=count)[0]
    blocks, rest = divmod(count, _CHECKPOINT_EVERY)
    state = checkpointed_loop(lambda old: checkpointed_loop(body, old, _CHECKPOINT_EVERY), state, blocks)
    return checkpointed_loop(body, state, rest) if rest else state


def perturbed(setup: Setup, changes: Array) -> Setup:
    """Add `changes` to the log of each of the scheme's rates, of initiation and of termination, and to the lag."""
    factors = jnp.exp(changes[:-1])
    return setup._replace(
        rates=setup.rates * factors[:-2],
        initiation_time=setup.initiation_time / factors[-2],
        release_time=setup.release_time / factors[-1],
        lag=setup.lag + changes[-1],
    )
