"""Maximum-likelihood decoding of any model: exact where a bounded table holds it, and else pruned."""

import dataclasses
import functools

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.odds import OddsResult
from ftps_stim.decoding.posterior.exact import Basis
from ftps_stim.decoding.posterior.order import orders
from ftps_stim.decoding.posterior.pruned import PrunedSum
from ftps_stim.decoding.posterior.sweep import Causes, Sweep
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.model import events
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.pace import Pace

USUAL_LIMIT = 4096
LARGEST_LIMIT = 1 << 24


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """How a model is summed with at most `limit` partial explanations. It has a basis only if that is exact."""

    limit: int
    sweep: Sweep
    basis: Basis | None

    @classmethod
    def of(cls, model: ErrorModel, limit: int) -> "Plan":
        causes = Causes.of(model)
        sweeps = [Sweep.of(causes, order) for order in orders(causes.errors.detectors, causes.checks)]
        plan = cls(limit=limit, sweep=sweeps[0], basis=None)
        for sweep in sweeps:
            if (basis := Basis.of(sweep, limit if plan.basis is None else plan.basis.cells - 1)) is not None:
                plan = cls(limit=limit, sweep=sweep, basis=basis)
        return plan

    @property
    def approximations(self) -> tuple[str, ...]:
        # Stored rows add only if this is equal, so it must change whenever pruned scores do.
        pruned = (
            f"The posterior keeps at most {self.limit:,} partial explanations, as each window of a shot needs them, "
            f"and estimates what the rest add."
        )
        return (pruned,) if self.basis is None else ()

    def remedy(self, model: ErrorModel) -> str:
        """The limit that would be exact, if there is one."""
        largest = Plan.of(model, LARGEST_LIMIT)
        return "" if largest.basis is None else f" The rule posterior:{largest.basis.cells} is exact here."


class PosteriorSolver:
    """Predicts the likeliest class of each shot, and gives the odds that it is right."""

    def __init__(self, model: ErrorModel, plan: Plan) -> None:
        self._model, self._plan, self.approximations = model, plan, plan.approximations
        self._pace = Pace("The posterior")
        heralds, rates = model.erasures.heralds, model.erasures.rates
        possible = np.append(plan.sweep.errors.detectors.items, heralds.items[rates[heralds.rows()] > 0])
        self._idle = events.pack(~np.isin(np.arange(model.num_detectors), possible))
        twins = np.stack([heralds.items, heralds.items[heralds.starts[heralds.rows()]]])
        self._twins = twins[:, twins[0] != twins[1]]

    def solve(self, words: Words) -> OddsResult:
        count = self._model.num_observables
        classes, wrong = self._sum(words) if len(words) else (np.empty(0, dtype=np.int64), np.empty((0, 1 + count)))
        # The odds of the whole class are shared out as the observables' own are, which is exact if those fail apart.
        with np.errstate(divide="ignore"):
            nats = -np.log1p(-np.minimum(wrong, 1 - 1e-16))
            shares = nats[:, 1:] / np.maximum(nats[:, 1:].sum(axis=1, keepdims=True), np.finfo(float).tiny)
            return OddsResult(
                predictions=classes[:, None] >> np.arange(count) & 1 == 1,
                gaps=np.maximum(0, -np.log(np.expm1(nats[:, 1:]))),
                log_odds=-np.log(np.expm1(nats[:, :1] * shares)),
            )

    def _sum(self, words: Words) -> tuple[Ints, Floats]:
        sweep, basis, width = self._plan.sweep, self._plan.basis, self._model.num_detectors
        stray = words & self._idle
        if self._twins.size:
            fired = events.unpack(words, width)
            apart = np.zeros_like(fired)
            apart[:, self._twins[0]] = fired[:, self._twins[0]] != fired[:, self._twins[1]]
            stray |= events.pack(apart)
        for shot in np.flatnonzero(stray.any(axis=1))[:1].tolist():
            raise UnexplainedShotError(shot, int(events.unpack(stray[shot], width).argmax()))

        # Quiet shots repeat, and a sum costs far more than a sort.
        distinct, firsts, copies = np.unique(words, axis=0, return_index=True, return_inverse=True)
        if basis is not None:
            classes, wrong, unexplained = basis.sum(sweep, distinct, self._model.num_observables, self._pace)
        else:
            classes, wrong, stuck = self._pruned.sum(distinct)
            unexplained = self._pruned.unexplained(distinct, stuck)
        for shot in np.sort(firsts[unexplained >= 0])[:1].tolist():
            raise UnexplainedShotError(shot, int(unexplained[copies.ravel()[shot]]))
        return classes[copies.ravel()], wrong[copies.ravel()]

    @functools.cached_property
    def _pruned(self) -> PrunedSum:
        return PrunedSum(self._plan.sweep, self._plan.limit, self._model.num_detectors, self._model.num_observables)


class LikeliestFuture:
    """Completes a syndrome of which only the early rounds have been measured, as `OpenFuture` does with a graph."""

    def __init__(self, model: ErrorModel, visible: Bools) -> None:
        causes = Causes.of(model, visible)
        sweep = Sweep.of(causes, orders(causes.errors.detectors, causes.checks)[0])
        self._sum = PrunedSum(sweep, USUAL_LIMIT, model.num_detectors, model.num_observables)
        self._visible = visible

    def complete(self, words: Words) -> tuple[Words, Bools]:
        """The shots, whose later detectors are clear, with a guess at those. Then whether each guess was found.

        A shot with none is left out, since what the search leaves of it may be impossible.
        """
        if not len(words):
            return words, np.ones(0, dtype=np.bool_)
        guess = np.zeros((len(words), len(self._visible)), dtype=np.bool_)
        guess[:, ~self._visible], stuck = self._sum.leftovers(words, np.flatnonzero(~self._visible))
        unexplained = self._sum.unexplained(words, stuck)
        for shot in np.flatnonzero(unexplained >= 0)[:1].tolist():
            raise UnexplainedShotError(shot, int(unexplained[shot]))
        return (words | events.pack(guess))[~stuck], ~stuck
