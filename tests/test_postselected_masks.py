"""A mask must never pass for the indices of post-selected detectors, wherever those are taken."""

import numpy as np
import pytest
import stim

import ftps_stim as ft

CIRCUIT = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=1, before_round_data_depolarization=0.1)
FLAGS = np.array([False, False, False, True])


def recorded(postselected):
    (found,) = ft.collect_recorded([[0] * 4], [[0]], circuit=CIRCUIT, rules="gap", postselected=postselected)
    return found.postselection.detectors


@pytest.mark.parametrize(
    "taken",
    [
        lambda given: ft.GapDecoder.from_circuit(CIRCUIT, postselected=given).postselected,
        lambda given: ft.GapDecoder.from_dem(CIRCUIT.detector_error_model(), postselected=given).postselected,
        lambda given: ft.Scorer(CIRCUIT, "gap", postselected=given).postselected,
        lambda given: ft.RareSampler(CIRCUIT, postselected=given).postselected,
        recorded,
    ],
)
def test_indices_are_taken_and_masks_are_refused(taken):
    for indices in ([3, 3], np.flatnonzero(FLAGS), iter([3]), np.array([3.0])):
        assert taken(indices) == (3,)
    for mask in (FLAGS, FLAGS.tolist(), FLAGS.astype(int), np.packbits(FLAGS[::-1], bitorder="little")):
        with pytest.raises(ValueError, match="flatnonzero"):
            taken(mask)
