"""The sum over explanations, keeping only the likeliest partial ones."""

from typing import Any

import numpy as np

from ftps_stim.arrays import Bools, Floats, Words
from ftps_stim.compiled import inner, kernel, trailing_zeros
from ftps_stim.decoding.posterior.kernels.look_ahead import Layout, Outlook, look_ahead
from ftps_stim.decoding.posterior.kernels.pruned_table import (
    CLASS,
    DOUBT,
    EVENTS,
    HASH,
    OTHER,
    RANK,
    Room,
    merge,
    rank_to_keep,
)

_NEXT = OTHER
"""In the stack, the first error that may still be added."""

_ONE = np.uint64(1)
# However empty the table, a rank below this over its size to the fourth power is not worth the time.
_DEEPEST = 1e-3
_TRIES_A_ROW = 16


@kernel
def pruned_sums(
    layout: Layout, words: Words, keep: int, rounds: int, outlook: Outlook, room: Room, found: Words, stuck: Bools
) -> None:
    """Writes each shot's best last row to `found`, and whether it had to pass over a detector that no row explained."""
    fired = np.empty(64 * words.shape[1], dtype=np.bool_)
    for shot in range(len(words)):
        for detector in range(len(fired)):
            fired[detector] = np.int64(words[shot, detector >> 6]) >> (detector & 63) & 1
        look_ahead(layout, fired, rounds, outlook)
        best, stuck[shot] = _sweep(layout, fired, keep, outlook, room)
        for column in range(found.shape[1]):
            found[shot, column] = room.rows[best, column]


@inner
def _sweep(layout: Layout, fired: Bools, keep: int, outlook: Outlook, room: Room) -> tuple[int, bool]:
    rows, values, masks, half = room.rows, room.values, room.masks, len(room.filled)
    for column in range(rows.shape[1]):
        rows[0, column] = 0
    for word in range(masks.shape[1]):
        masks[1, word] = 0
    values[0, RANK], deepest = 1.0, _DEEPEST / float(keep) ** 4
    old, count, best, cut, depth, is_stuck = 0, 1, 0, 0.0, deepest, False
    for index in range(len(layout.steps)):
        if not _open(layout, index, fired, outlook, room):
            continue
        new, floor, slot, is_excused = half - old, 1e-290, layout.steps[index].slot, False
        while True:
            made, top, bar, is_full = _extend(
                layout, index, outlook.again, room, old, count, best, cut, keep, floor, depth
            )
            if not made:
                if is_excused or slot < 0:
                    return best, True
                masks[1, slot >> 6] ^= _ONE << np.uint64(slot & 63)
                floor, is_stuck, is_excused = 1e-290, True, True
                continue
            if made > keep:
                bar = max(bar, rank_to_keep(room, new, made, top, keep))
            elif is_full:
                bar = min(16 * max(bar, 1e-12 * values[top, RANK]), values[top, RANK])
            if not is_full or bar <= floor:
                break
            floor = bar
        # The next step starts a little deeper than this one ended, so that it seldom makes many rows in vain.
        depth = max(deepest, bar / values[top, RANK] * (0.6 if made > keep else 0.5))
        old, count, best, cut = new, made, top, bar
        for word in range(masks.shape[1]):
            masks[1, word] = 0
    return best, is_stuck


@inner
def _open(layout: Layout, index: int, fired: Bools, outlook: Outlook, room: Room) -> bool:
    """Readies a step's slots and errors, and says whether the step is taken."""
    step, factors, masks = layout.steps[index], room.factors, room.masks
    is_taken: bool = step.herald < 0 or fired[step.herald]
    for word in range(masks.shape[1]):
        masks[0, word] = 0
    for place in range(step.first_touch, step.last_touch):
        touch = layout.touches[place]
        slot, word, bit = touch.slot, touch.slot >> 6, _ONE << np.uint64(touch.slot & 63)
        if touch.opens:
            factors[0, slot] = 1.0
            masks[1, word] |= bit * np.uint64(fired[touch.detector])
        if is_taken:
            factor = outlook.ahead[place]
            factors[1, slot], factors[0, slot], factors[2, slot] = factor / factors[0, slot], factor, 1 / factor
            masks[0, word] |= bit * np.uint64(not touch.closes)
            room.touched[slot] = place
    for error in range(step.first, step.last):
        odds = layout.errors[error].weight
        for leg in range(layout.errors[error].first, layout.errors[error].last):
            odds *= factors[0, layout.slots[leg]]
        room.charged[error] = odds
    return is_taken


@inner
def _extend(
    layout: Layout,
    index: int,
    again: Floats,
    room: Room,
    old: int,
    count: int,
    best: int,
    cut: float,
    keep: int,
    floor: float,
    depth: float,
) -> tuple[int, int, float, bool]:
    """Adds sets of a step's errors to the old rows that made the `cut`, and makes the new table of the results.

    Returns:
        The number of new rows, the best of them, the rank that they had to reach, and whether room or time ran out.
    """
    steps, errors, touches, users, _, slots, _ = layout
    rows, values, stack, ranks, places, filled, factors, touched, masks, charged, gains, passing, _ = room
    step, width, new = steps[index], masks.shape[1], len(filled) - old
    word_closed, bit_closed = np.uint64(max(0, step.slot) >> 6), np.uint64(step.slot >= 0) << np.uint64(step.slot & 63)
    top: Any = new
    first: Any
    made, top_rank, bar, tries, scale = 0, 0.0, floor, _TRIES_A_ROW * len(filled), 1 / values[best, RANK]
    best_pair = 0.0
    for error in range(step.first, step.last):
        best_pair = max(best_pair, charged[error] * again[error])
    # The best row goes first, since it sets the bar.
    for turn in range(-1, count):
        parent = np.uint64(best if turn < 0 else old + turn)
        if (old + turn == best and turn >= 0) or values[parent, RANK] < cut:
            continue
        if keep == 0 or tries < 0:
            break
        keep -= 1
        rank = free = values[parent, RANK] * scale
        doubt = values[parent, DOUBT] + cut / values[parent, RANK]
        for word in range(width):
            masks[2, word] = rows[parent, EVENTS + word] ^ masks[1, word]
            bits = masks[2, word] & masks[0, word]
            while bits:
                slot = np.uint64(64 * word + trailing_zeros(bits))
                rank *= factors[1, slot]
                free *= factors[1, slot] * factors[2, slot]
                bits &= bits - _ONE
        if masks[2, word_closed] & bit_closed:
            rank, free = rank * factors[1, step.slot], free * factors[1, step.slot]
        key, mask, first, height = rows[parent, HASH], rows[parent, CLASS], np.uint64(step.first), 0
        share = step.stay if step.stay >= 0 else 1.0
        while True:
            is_odd = masks[2, word_closed] & bit_closed != 0
            if not is_odd and rank * share >= bar:
                place = key & np.uint64(len(places) - 1)
                while places[place] >= 0 and rows[np.uint64(places[place]), HASH] != key:
                    place = place + _ONE & np.uint64(len(places) - 1)
                if places[place] >= 0:
                    row = np.uint64(places[place])
                    merge(rows, values, row, parent, rank * share, mask, doubt, EVENTS + width)
                elif made < len(filled):
                    row = np.uint64(new + made)
                    places[place], filled[made], made = row, place, made + 1
                    values[row, RANK], values[row, DOUBT] = rank * share, doubt
                    rows[row, HASH], rows[row, CLASS], rows[row, OTHER] = key, mask, rows[parent, OTHER]
                    for word in range(width):
                        rows[row, EVENTS + word] = masks[2, word]
                    if rows[parent, OTHER]:
                        for column in range(EVENTS + width, rows.shape[1]):
                            rows[row, column] = rows[parent, column]
                else:
                    tries = -1
                    break
                if values[row, RANK] > top_rank:
                    top, top_rank = np.int64(row), values[row, RANK]
                    bar = max(floor, top_rank * depth)
            # Where the detector is explained already, one more error needs a second. At best they explain all events.
            needs_two = bit_closed != 0 and not is_odd
            most = free * errors[first].weight if first + np.uint64(needs_two) < step.last else 0.0
            if needs_two and most >= bar:
                most = min(most * errors[first + _ONE].weight, free / rank * free * best_pair)
            if most >= bar:
                for error in range(first, step.last):
                    gains[error] = charged[error]
                for word in range(width):
                    bits = masks[2, word] & masks[0, word]
                    while bits:
                        slot = np.uint64(64 * word + trailing_zeros(bits))
                        touch, refund = touches[np.uint64(touched[slot])], factors[2, slot] * factors[2, slot]
                        for user in range(touch.first, touch.last):
                            gains[users[user]] *= refund
                        bits &= bits - _ONE
                # Listing those that pass, with no branch, is far quicker than a branch on each.
                listed, least = np.uint64(0), bar / rank
                for error in range(first, step.last):
                    passing[listed] = error
                    listed += np.uint64(gains[error] * (again[error] if needs_two else 1.0) >= least)
                while listed and height < len(stack):
                    listed -= _ONE
                    error = passing[listed]
                    ranks[height, RANK] = rank * gains[error]
                    stack[height, HASH], stack[height, CLASS] = key ^ errors[error].hash, mask ^ errors[error].mask
                    stack[height, _NEXT] = step.last if step.stay >= 0 else error + _ONE
                    for word in range(width):
                        stack[height, EVENTS + word] = masks[2, word]
                    for leg in range(errors[error].first, errors[error].last):
                        stack[height, EVENTS + (slots[leg] >> 6)] ^= _ONE << np.uint64(slots[leg] & 63)
                    height += 1
            tries -= 1
            if height == 0 or tries < 0:
                break
            height, share = height - 1, 1.0
            key, mask, first = stack[height, HASH], stack[height, CLASS], stack[height, _NEXT]
            rank = free = ranks[height, RANK]
            for word in range(width):
                masks[2, word] = stack[height, EVENTS + word]
                bits = masks[2, word] & masks[0, word]
                while bits:
                    free *= factors[2, np.uint64(64 * word + trailing_zeros(bits))]
                    bits &= bits - _ONE
    for made_row in range(made):
        places[filled[made_row]] = -1
    return made, top, bar, tries < 0
