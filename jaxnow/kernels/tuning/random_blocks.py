"""Uniform and normal numbers from a threefry key, made in one pass.

They are float32 whatever the caller's dtype. That is four times as quick, and gives both
precisions the same draws. The normal's tails end at 5.8 standard deviations. A longer first axis
adds numbers and changes none.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Complex64, Float, Float32, PRNGKeyArray, UInt32

from jaxnow.kernels.tuning.width import materialised

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Uniform numbers strictly between 0 and 1, in an array of this `shape` and `dtype`.

    Each is (k + ½) / 2²³, with k from the threefry cipher (Salmon and others, 2011).
    """
    return block(key, 0, math.prod(shape))[1].reshape(shape).astype(dtype)


def normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Standard normal numbers, in an array of this `shape` and `dtype`.

    They come from `uniform` by the method of Box and Muller (1958), and end at 5.8.
    """
    return block(key, math.prod(shape), 0)[0].reshape(shape).astype(dtype)


def block(
    key: PRNGKeyArray,
    normals: int,
    uniforms: int,
    shape: tuple[int, ...] = (),
    index: ArrayLike = 0,
) -> tuple[Float32[Array, "normals *shape"], Float32[Array, "uniforms *shape"]]:
    """Both kinds for the price of one call. Each `index` gives new ones from the same key."""
    return _block(_words(key), jnp.asarray(index).astype(np.uint32), normals, uniforms, shape)


@jax.jit(static_argnums=(2, 3, 4))
def _block(
    words: UInt32[Array, " 2"], index: Array, normals: int, uniforms: int, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    # XLA computes two outputs of one loop twice, so pairs travel as complex numbers.
    some, others = -(-normals // 2), -(-uniforms // 2)
    counters = lax.iota(np.uint32, (some + others) * math.prod(shape))
    counters = counters.reshape(some + others, *shape)
    # Keys that are split or folded come from counters whose first word is 0.
    pair = threefry(words, jnp.broadcast_to(~index, counters.shape), counters)
    steps = [(word >> np.uint32(9)).astype(np.int32).astype(np.float32) for word in pair]
    plain = materialised(lax.complex(*((step + 0.5) * np.float32(2.0**-23) for step in steps)))
    gaussian = materialised(_box_muller(plain[:some]))

    def apart(pairs: Array, rows: int) -> Array:
        return jnp.stack([pairs.real, pairs.imag], axis=1).reshape(2 * len(pairs), *shape)[:rows]

    return materialised((apart(gaussian, normals), apart(plain[some:], uniforms)))


def threefry(words: UInt32[Array, " 2"], left: Array, right: Array) -> tuple[Array, Array]:
    """JAX's own block cipher (Salmon and others, 2011), unrolled. On a CPU JAX loops over it."""
    keys = (words[0], words[1], words[0] ^ words[1] ^ np.uint32(0x1BD11BDA))
    left, right = left + keys[0], right + keys[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = left ^ ((right << np.uint32(bits)) | (right >> np.uint32(32 - bits)))
        left, right = left + keys[group % 3], right + keys[(group + 1) % 3] + np.uint32(group)
    return left, right


def turn(uniform: Float32[Array, "..."]) -> tuple[Array, Array]:
    """The sine and cosine of a uniform angle, from the Taylor series of its half."""
    half = np.float32(np.pi) * (uniform - 0.5)
    sine = cosine = jnp.ones_like(half)
    for order in range(12, 0, -2):
        sine = 1 - sine * half**2 * (1 / (order * (order + 1)))
        cosine = 1 - cosine * half**2 * (1 / (order * (order - 1)))
    return 2 * half * sine * cosine, 1 - 2 * (half * sine) ** 2


def _words(key: PRNGKeyArray) -> UInt32[Array, " 2"]:
    words = jax.random.key_data(key)
    return words if len(words) == 2 else jax.random.bits(key, (2,), np.uint32)


def _box_muller(pairs: Complex64[Array, "..."]) -> Complex64[Array, "..."]:
    radius = jnp.sqrt(-2 * jnp.log(pairs.real))
    sine, cosine = turn(pairs.imag)
    return lax.complex(radius * cosine, radius * sine)
