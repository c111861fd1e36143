"""Random numbers from Threefry-2x32 with 20 rounds (Salmon et al., SC 2011), the generator of `jax.random`.

It is written out here because JAX runs it as a loop on the CPU, which XLA cannot fuse with what follows; a test
holds it to JAX's bits. Every number is a function of (seed, replica, ribosome, site), so results do not depend
on padding, tiling, threads or devices, and reverse mode can draw them again.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

Keys = tuple[Array, Array]
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(keys: Keys, first: Array, second: Array) -> tuple[Array, Array]:
    """Return two random uint32 words for the counter (first, second)."""
    schedule = (keys[0], keys[1], keys[0] ^ keys[1] ^ np.uint32(0x1BD11BDA))
    x, y = jnp.asarray(first).astype(jnp.uint32) + keys[0], jnp.asarray(second).astype(jnp.uint32) + keys[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            x = x + y
            y = ((y << np.uint32(bits)) | (y >> np.uint32(32 - bits))) ^ x
        x, y = x + schedule[(group + 1) % 3], y + schedule[(group + 2) % 3] + np.uint32(group + 1)
    return x, y


def uniform(word: Array, dtype: type = jnp.float32) -> Array:
    """Turn a word into a number in (0, 1], from 31 bits."""
    return ((word >> np.uint32(1)).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-31


def exponential(word: Array) -> Array:
    """Turn a word into a unit exponential in float32. The mean is off by less than 1e-7."""
    return -jnp.log(uniform(word))


def replica_keys(seed: int, stream: int, replicas: int) -> np.ndarray:
    """Return independent keys, of shape (2, replicas). `stream` tells apart the lattices that share a seed."""
    words = np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(2 * replicas)
    return words.reshape(replicas, 2).T
