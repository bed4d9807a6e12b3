"""Draw white Gaussian noise, which is most of the cost of simulating a frame.

It comes from the ziggurat of Marsaglia and Tsang (Journal of Statistical Software 5(8), 2000), and
reads a generator's bits as numpy's `standard_normal` does in single precision. So a seed gives the
same noise by either, but this one works on bits drawn in bulk, and is over twice as quick.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phymodel.runtime.compiled import COMPILES, inlined, kernel, pointer

_LAYERS, _PLACES = 256, 2**23
_TAIL_START = 3.6541528853610088  # With this many deviations, 256 layers have equal areas.
_BULK = 2**13  # For fewer numbers, numpy's own call is as quick.
_WORDS_AT_ONCE = 2**16  # So many stay in the processor's cache.


class _Ziggurat(NamedTuple):
    """Rectangles of equal area, in layers, that cover the curve exp(−x²/2).

    Layer 0 is the base, with the tail, and layer 1 is the top. A random point lies at one of
    `_PLACES` places along its layer, and its x is a normal number if it is under the curve.

    Attributes:
        steps: The distance between each layer's places, and then the same with a minus sign.
        sure: Each layer's first place that may lie above the curve. Those before it are accepted.
        heights: The curve's height at each layer's outer edge.
    """

    steps: NDArray[np.float32]
    sure: NDArray[np.uint32]
    heights: NDArray[np.float32]


def white_noise(
    rng: np.random.Generator, shape: tuple[int, ...], amplitude: float
) -> NDArray[np.complex64]:
    """Complex samples whose mean power is the square of `amplitude`."""
    noise = standard_normals(rng, 2 * math.prod(shape))
    noise *= np.float32(amplitude / math.sqrt(2))
    return noise.view(np.complex64).reshape(shape)


def standard_normals(rng: np.random.Generator, count: int) -> NDArray[np.float32]:
    """The numbers that `rng.standard_normal(count, np.float32)` would give."""
    if count < _BULK or not COMPILES:
        return rng.standard_normal(count, dtype=np.float32)
    normals, done, left = np.empty(count, np.float32), 0, np.empty(0, np.uint32)
    # Each number takes at least one more word, so none is drawn that numpy would not have drawn.
    while done < count:
        words = _words(rng, min(count - done, _WORDS_AT_ONCE))
        words = np.concatenate([left, words]) if left.size else words
        made, used = _fill(*_ziggurat(), words, normals[done:])
        done, left = done + made, words[used:]
    return normals


def _words(rng: np.random.Generator, most: int) -> NDArray[np.uint32]:
    """Up to `most` of the generator's next 32-bit words.

    It makes them in pairs, and may still hold the second word of the last pair.
    """
    if most == 1 or rng.bit_generator.state["has_uint32"]:
        return rng.integers(2**32, size=1, dtype=np.uint32)
    return rng.bit_generator.random_raw(most // 2).view(np.uint32)


@functools.cache
def _ziggurat() -> _Ziggurat:
    base_height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * base_height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / 2**0.5)
    edges = np.zeros(_LAYERS)
    edges[-1] = _TAIL_START
    for layer in range(_LAYERS - 1, 1, -1):
        height = math.exp(-(edges[layer] ** 2) / 2) + area / edges[layer]
        edges[layer - 1] = math.sqrt(-2 * math.log(height))
    widths = np.array([area / base_height, *edges[1:]])
    return _Ziggurat(
        (np.concatenate([widths, -widths]) / _PLACES).astype(np.float32),
        np.rint(np.roll(edges, 1) / widths * _PLACES).astype(np.uint32),
        np.exp(-(edges**2) / 2).astype(np.float32),
    )


@kernel
def _fill(
    steps: NDArray[np.float32],
    sure: NDArray[np.uint32],
    heights: NDArray[np.float32],
    words: NDArray[np.uint32],
    out: NDArray[np.float32],
) -> tuple[int, int]:
    """Turn words into normal numbers in `out`. It gives how many it made, and the words used.

    A word has a layer in its lowest 8 bits, then a sign, and then a place along the layer.
    """
    word_at, normals = pointer(words), pointer(out)
    made = at = 0
    while at < words.size:
        word, after = word_at[at], at + 1
        layer, place = word & (_LAYERS - 1), word >> 9
        x, under = np.float32(place) * steps[word & (2 * _LAYERS - 1)], place < sure[layer]
        if under:
            normals[made], made, at = x, made + 1, after
            continue
        if layer:  # In the wedge, another word gives the point's height.
            if after == words.size:
                break
            height = (heights[layer - 1] - heights[layer]) * _uniform(words[after]) + heights[layer]
            under, after = height < math.exp(-0.5 * x * x), after + 1
        while not under and not layer:  # In the tail, pairs of words are tried until one passes.
            if after + 2 > words.size:
                return made, at
            beyond = np.float32(-1 / _TAIL_START) * np.log1p(-_uniform(words[after]))
            under, after = -2 * np.log1p(-_uniform(words[after + 1])) > beyond * beyond, after + 2
            # numpy takes the tail's sign from this bit, and not from the word's sign bit.
            x = np.float32(-1 if place >> 8 & 1 else 1) * (np.float32(_TAIL_START) + beyond)
        if under:
            normals[made], made = x, made + 1
        at = after
    return made, at


@inlined
def _uniform(word: np.uint32) -> np.float32:
    """A number from 0 to 1, from a word's top 24 bits."""
    return np.float32(word >> 8) * np.float32(2.0**-24)
