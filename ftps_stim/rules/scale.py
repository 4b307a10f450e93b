"""Fits a user's scores, which may be on any scale, into the fixed bins, and says where the bins cannot rank them."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.rules.bins import SCORE_BINS, score_bins

_LOWEST, _HIGHEST = -300.0, 12.0
"""The ln(score) that stay as they are. The bins go on to -696 and 30, which leaves room for the rest."""

_END_SHOTS, _END_ERRORS = 0.01, 0.1
"""An open end of the bins matters if it holds this share of the shots, or this share of the errors."""

_CROWD_SHOTS, _CROWD_ERRORS, _NEIGHBOUR = 0.2, 0.002, 0.01
"""A crowded bin holds both these shares, and a bin beside it holds the third share of as many shots."""

_REMEDY = " If they should not, shift and scale the confidence, -ln(score), to span {}, and use a new label or file."


def compress(logs: Floats) -> Floats:
    """The scores with these logarithms, in the same order, but within the bins as far as logarithms of 1e7 either way.

    >>> np.log(compress(np.array([-1e4, -300, 0, 12, 100, 1e4]))).round(1)
    array([-495.5, -300. ,    0. ,   12. ,   17.5,   23.7])
    """
    knee = np.where(logs < 0, _LOWEST, _HIGHEST)
    beyond = np.maximum(logs / knee, 1)
    return np.exp(np.where(beyond > 1, knee * np.cbrt(1 + np.log(beyond)), logs))


def compressed_digest(digest: str | None) -> str:
    """Marks the digest of shots whose scores went through `compress`."""
    return f"{digest}+compressed" if digest else "compressed"


def is_compressed(digest: str | None) -> bool:
    return (digest or "").endswith("compressed")


def is_unchanged_by_compression(bins: Ints) -> bool:
    """Whether the scores in these bins would be in the same ones if they were compressed."""
    low, high = SCORE_BINS.index(np.exp([_LOWEST, _HIGHEST]))
    # A score of zero may be a true one, but if all are zero, exp has underflowed.
    return bool(bins.any() and ((bins == 0) | ((low < bins) & (bins < high))).all())


def ties(bins: Ints, shots: Floats, errors: Floats, *, is_built_in: bool) -> str:
    """Says if a histogram's bins merge scores that may differ, so that its curve is not that of its rule.

    The bins were made for the built-in rules, whose ties within them are true ones.
    """
    remedy = "" if is_built_in else _REMEDY.format("0 to 20" if bins.shape[1] == 1 else "0 to 5")
    for place, level in enumerate(score_bins(bins.shape[1])[: 1 if is_built_in else None]):
        shot_shares, error_shares = (_shares(bins[:, place], counts, len(level)) for counts in (shots, errors))
        for end, side, edge in (1, "below", level.edges[1]), (-1, "above", level.edges[-1]):
            if shot_shares[end] >= _END_SHOTS or error_shares[end] >= _END_ERRORS:
                return f"{_percent(shot_shares[end])} tie, since the bins merge all scores {side} {edge:.2g}.{remedy}"
        if not is_built_in and (share := _crowded(shot_shares, error_shares)):
            return f"{_percent(share)} tie in one bin of the {['', 'second '][place]}score, and are not ranked.{remedy}"
    return ""


def _crowded(shots: Floats, errors: Floats) -> float:
    """The share of the shots in the fullest bin that seems to hold different scores, or 0.

    Counts cannot show that for sure. Quiet shots do tie but hardly fail, and other true ties stand apart from the rest.
    """
    beside = np.maximum(np.roll(shots, 1), np.roll(shots, -1))
    is_smooth = (shots >= _CROWD_SHOTS) & (beside >= _NEIGHBOUR * shots)
    is_crowded = ((errors >= _CROWD_ERRORS) & (is_smooth | (shots > 0.5))) | (shots == 1)
    return float(shots[is_crowded].max(initial=0))


def _shares(bins: Ints, counts: Floats, size: int) -> Floats:
    sums = np.bincount(bins, counts, size)
    return sums / (sums.sum() or 1)


def _percent(share: float) -> str:
    return "All shots" if share == 1 else f"{100 * share:.3g}% of the shots"
