import itertools

from hypothesis import given
from hypothesis import strategies as st

from ftps_stim.collection.running.batches import batch_around, missing_batches
from ftps_stim.collection.storage.spans import Span

SPANS = st.sets(st.integers(0, 3000), max_size=6).map(
    lambda edges: [Span(7, *pair) for pair in zip(sorted(edges)[::2], sorted(edges)[1::2], strict=False)]
)


def test_batches_tile_the_stream():
    batches = sorted({batch_around(7, shot, largest=1024) for shot in range(5000)})
    assert [batch.shots for batch in batches] == [256, 256, 512, 1024, 1024, 1024, 1024]
    assert all(first.stop == second.start for first, second in itertools.pairwise(batches))


@given(
    held=st.fixed_dictionaries({"a": SPANS, "b": SPANS}),
    lacking=st.fixed_dictionaries({"a": st.integers(-5, 3000), "b": st.integers(-5, 3000)}),
)
def test_each_rule_gets_the_first_shots_that_it_lacks(held, lacking):
    batches = list(missing_batches([Span(7, 0, 2**63)], held=held, lacking=lacking, stream=0, largest=lambda _: 512))
    assert all(batch.whole.start <= batch.wanted.start < batch.wanted.stop <= batch.whole.stop for batch in batches)
    for rule, spans in held.items():
        free = sorted(set(range(6001)) - {shot for span in spans for shot in range(*span[1:])})
        given = [shot for batch in batches if rule in batch.rules for shot in range(*batch.wanted[1:])]
        assert given == free[: max(0, lacking[rule])]
