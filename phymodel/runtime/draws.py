"""Random bits for kernels, which depend on a key and a counter but not on the order of calls."""

import numpy as np

from phymodel.runtime.compiled import inlined

__all__ = ["split_mix"]


@inlined
def split_mix(key: int, counter: int) -> np.uint64:
    """The 64 bits that the generator SplitMix64 gives `counter` steps after the seed `key`."""
    bits = np.uint64(key) + np.uint64(np.int64(counter)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
