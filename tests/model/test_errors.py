import collections

import stim
from hypothesis import given
from hypothesis import strategies as st

from ftps_stim.model.errors import Errors

TAGS = st.sampled_from(["", "[a]", "[repeat 2 {]", "[x\\C(0.3) D5 ^ L0]"])
PARTS = st.lists(st.sampled_from(["D0", "D1", "D7", "D12", "L0", "L61"]), min_size=1, max_size=4).map(" ".join)
LINES = (
    st.builds(
        "error{}({}) {}".format,
        TAGS,
        st.sampled_from([0, 1e-30, 0.1, 1 / 3, 1]),
        st.lists(PARTS, max_size=3).map(" ^ ".join),
    )
    | st.builds("shift_detectors{}{} {}".format, TAGS, st.sampled_from(["", "(0, 0, 1)"]), st.integers(0, 3))
    | st.builds("detector{}(1, 2) D3".format, TAGS)
)
MODELS = st.recursive(
    LINES,
    lambda inner: (
        st.lists(inner, min_size=2, max_size=4).map("\n".join)
        | st.builds("repeat{} {} {{\n{}\n}}".format, TAGS, st.integers(1, 3), inner)
    ),
    max_leaves=12,
)


def effect(targets):
    odd = [name for name, count in collections.Counter(map(str, targets)).items() if count % 2]
    return tuple(sorted(int(t[1:]) for t in odd if t[0] == "D")), sum(1 << int(t[1:]) for t in odd if t[0] == "L")


@given(MODELS)
def test_a_model_reads_as_stim_unrolls_it(text):
    model = stim.DetectorErrorModel(text)
    expected = [error for error in model.flattened() if error.type == "error" and error.args_copy()[0]]
    errors = Errors.of(model)
    assert errors.probabilities.tolist() == [error.args_copy()[0] for error in expected]
    assert [tag.replace("\\C", "]") for tag in errors.tags] == [error.tag for error in expected]
    assert errors.effects() == [effect(part) for error in expected for part in error.target_groups()]
    assert errors.whole().effects() == [effect(error.targets_copy()) for error in expected]
