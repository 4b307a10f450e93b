"""What the engines do besides giving equal answers."""

import concurrent.futures
import pickle

import numpy as np
import oracles
import pytest
import stim

import ftps_stim as ft
from ftps_stim.decoding.engines import distance_table, path_sum

ENGINES = ["auto", "sparse", "table", "twice"]


@pytest.fixture(scope="module")
def block():
    circuit = ft.six_ring_preparation(distance=4, p_error=0.01, p_erasure=0.02)
    return circuit, circuit.compile_detector_sampler(seed=1).sample(200)


def copy_of(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("engine", ENGINES)
def test_decoders_and_scorers_pickle_before_and_after_use(block, engine):
    circuit, shots = block
    decoder = ft.GapDecoder.from_circuit(circuit, engine=engine)
    unused, size = copy_of(decoder), len(pickle.dumps(decoder))
    gaps = decoder.decode_batch(shots).gaps
    assert len(pickle.dumps(decoder)) < 1.01 * size
    for copy in unused, copy_of(decoder):
        assert np.array_equal(copy.decode_batch(shots).gaps, gaps)

    scorer = ft.Scorer(circuit, ["gap", "radial:0.1", "annular:1", "distance:1", "best", "gap@2"], engine=engine)
    unused, scores = copy_of(scorer), scorer.scores(shots)
    for copy in unused, copy_of(scorer):
        np.testing.assert_equal(copy.scores(shots), scores)


def test_threads_may_share_a_sparse_decoder(block):
    circuit, shots = block
    decoder = ft.GapDecoder.from_circuit(circuit, engine="sparse")
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        results = list(pool.map(decoder.decode_batch, [np.tile(shots, (10, 1))] * 8))
    for result in results:
        assert np.array_equal(result.gaps[-len(shots) :], decoder.decode_batch(shots).gaps)


def out_of_memory(*_):
    raise MemoryError


def test_with_no_memory_for_a_table_auto_goes_without_and_the_rest_say_so(block, monkeypatch):
    circuit, shots = block[0], np.zeros_like(block[1])
    expected = ft.GapDecoder.from_circuit(circuit, engine="twice").decode_batch(shots).gaps
    monkeypatch.setattr(distance_table.TableEngine, "_fill", out_of_memory)
    monkeypatch.setattr(path_sum, "path_sums", out_of_memory)
    assert np.array_equal(ft.GapDecoder.from_circuit(circuit).decode_batch(shots).gaps, expected)
    with pytest.raises(ValueError, match=r"not enough memory.*MB.*'auto'"):
        ft.GapDecoder.from_circuit(circuit, engine="table").decode_batch(shots)
    with pytest.raises(ValueError, match=r"not enough memory.*MB.*gap rule"):
        ft.Scorer(circuit, ["best"])


def test_auto_fills_a_large_table_only_once_the_shots_pay_for_it(monkeypatch):
    filled = []
    fill = distance_table.TableEngine._fill
    monkeypatch.setattr(distance_table.TableEngine, "_fill", lambda *args: (filled.append(1), fill(*args)))
    length = 7200
    errors = [(0.1, (0,), 1), *((0.1, (i, i + 1), 0) for i in range(length - 1)), (0.1, (length - 1,), 0)]
    decoder = ft.GapDecoder.from_dem(stim.DetectorErrorModel(oracles.model_text(errors)))
    shots = np.zeros((4000, length // 8), dtype=np.uint8)
    few = decoder.decode_batch(shots[:200], bit_packed=True).gaps
    assert not filled
    assert (decoder.decode_batch(shots, bit_packed=True).gaps == few[0]).all()
    assert filled
