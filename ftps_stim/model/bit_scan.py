"""The kernel that turns packed detection events into lists."""

import numpy as np

from ftps_stim.arrays import Ints, Words
from ftps_stim.compiled import kernel, trailing_zeros


@kernel
def select(words: Words, first_word: int, watched: Words, starts: Ints, items: Ints) -> tuple[Ints, Ints]:
    """For each shot, the items listed under each watched bit that is set. Bits count from `first_word`."""
    bounds = np.zeros(len(words) + 1, dtype=np.int64)
    chosen = np.empty(0, dtype=np.int64)
    count = 0
    for filling in (False, True):
        if filling:
            chosen = np.empty(count, dtype=np.int64)
        count = 0
        for shot in range(len(words)):
            for k in range(len(watched)):
                word = words[shot, first_word + k] & watched[k]
                while word:
                    bit = 64 * k + np.int64(trailing_zeros(word))
                    word &= word - np.uint64(1)
                    if filling:
                        for item in range(starts[bit + 1] - starts[bit]):
                            chosen[count + item] = items[starts[bit] + item]
                    count += starts[bit + 1] - starts[bit]
            bounds[shot + 1] = count
    return bounds, chosen
