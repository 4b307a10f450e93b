"""The kernel that turns faults into packed shots."""

from ftps_stim.arrays import Bytes, Ints
from ftps_stim.compiled import kernel


@kernel
def toggle(events: Bytes, classes: Ints, shots: Ints, faults: Ints, starts: Ints, items: Ints, masks: Ints) -> None:
    """Adds each fault's detectors, `items[starts[fault] : starts[fault + 1]]`, and its observables to its shot."""
    for hit in range(len(shots)):
        shot, fault = shots[hit], faults[hit]
        classes[shot] ^= masks[fault]
        for place in range(starts[fault], starts[fault + 1]):
            events[shot, items[place] >> 3] ^= 1 << (items[place] & 7)
