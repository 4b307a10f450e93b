import pickle

import stim

from ftps_stim.collection.storage.identity import circuit_id


def test_the_fingerprint_survives_files_and_pickles(tmp_path):
    # The two channels become one instruction once their probabilities are rounded.
    circuit = stim.Circuit("X_ERROR(0.12345671) 0\nX_ERROR(0.12345672) 1\nM[tag] 0 1")
    circuit.to_file(tmp_path / "saved.stim")
    copies = [circuit, pickle.loads(pickle.dumps(circuit)), stim.Circuit.from_file(tmp_path / "saved.stim")]
    assert len(set(map(circuit_id, copies))) == 1


def test_the_fingerprint_sees_noise_and_tags():
    texts = ["X_ERROR(0.1) 0", "X_ERROR(0.10001) 0", "X_ERROR[tag](0.1) 0"]
    assert len({circuit_id(stim.Circuit(text)) for text in texts}) == 3
