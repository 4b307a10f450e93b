"""Ordinary shots that pass post-selection, as lists of the faults that hit them.

An error of probability p is the parity of a Poisson count of mean -ln(1 - 2p) / 2, and an erasure is any nonzero count.
Errors that touch no post-selected detector are called free, and the others watched.

With T gates, the errors are those of `ErrorModel.linear`, and one that inverts a gate is watched too. A shot here then
passes only on the parities that no gate can flip, and `chances` says how likely it is to pass on the rest.
"""

import math

import numpy as np

from ftps_stim.arrays import Bytes, Floats, Ints
from ftps_stim.model.effects import Effects
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists
from ftps_stim.model.t_gates.forecast import ALARM, Forecast
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.sampling.rare.draws import Hits, poisson

_FAIR_RATE = 20.0  # stands for the infinite rate of a fair coin, to the precision of a float
_MOST_WATCHED = 5.0  # mean hits in an attempt, beyond which they are thinned
_PILOT_HITS, _LEAST_PASSES = 2**21, 30
_PLAIN = "Use plain shots"


class Background:
    """A model's faults, and the bits that they flip.

    Attributes:
        errors, free_places, watched_places: All the model's errors, and where each kind lies among them.
        free, free_rates: The free errors, and the means of their counts.
        watched, odds: The watched errors, and p / (1 - p) for each.
        alarms: (watched,) a hash of the post-selected detectors of each. Those of a shot that passes cancel.
        site_rates: The mean count of each erasure that a passing shot can have.
        cases, case_sites, case_chances: What an erasure may flip, its site, and the chance once that is erased.
        thinning: A factor on the watched errors' odds, below 1 where too few attempts would pass.
        forecast: None unless some error inverts a T gate.
    """

    def __init__(self, model: ErrorModel) -> None:
        real, model = model, model.linear
        self.forecast = None if model is real else Forecast(TGates.of(real.circuit), model.postselected)
        self._sizes = model.num_detectors, model.num_observables
        self.is_watched = np.isin(np.arange(model.num_detectors), model.postselected)
        errors, chances = Effects.of(model.errors), model.errors.probabilities
        touches = errors.syndrome_keys(self.is_watched | (np.arange(model.num_detectors) >= real.num_detectors)) != 0
        if (chances[touches] > 0.5).any():
            raise ValueError(
                f"An error on a post-selected detector{' or a T gate' * (model is not real)} has probability "
                f"{chances[touches].max():.3g}, and the sampler 'rare' needs at most 1/2. Put its Pauli in the circuit "
                f"as a gate, and make the noise what undoes it."
            )
        # An error that is likelier than not happens always, and is then undone with the remaining chance.
        self._certain = errors.take(np.flatnonzero(chances > 0.5))
        self.errors, self.free_places, self.watched_places = errors, np.flatnonzero(~touches), np.flatnonzero(touches)
        self.free = errors.take(self.free_places)
        self.free_rates = _rates(np.minimum(chances, 1 - chances)[~touches])
        self.watched, self.odds = errors.take(self.watched_places), chances[touches] / (1 - chances[touches])
        self.alarms = self.watched.syndrome_keys(self.is_watched)
        if self.forecast is not None:
            self._summaries = self.forecast.summaries(self.watched)
            self.alarms = self._summaries[:, ALARM].copy()

        sites = model.erasures
        self._heralds = Effects(sites.heralds, np.zeros(len(sites.rates), dtype=np.int64))
        is_discarded = self._heralds.syndrome_keys(self.is_watched) != 0
        with np.errstate(divide="ignore"):
            self.site_rates = np.minimum(-np.log1p(-np.minimum(sites.rates, 1) * ~is_discarded), 2 * _FAIR_RATE)
        cases = sites.cases.take(np.argsort(sites.cases.sites, kind="stable"))
        cases = cases.take(np.flatnonzero(self.site_rates[cases.sites] > 0))
        self.cases, self.case_sites = Effects.of(cases), cases.sites
        self.case_chances = cases.probabilities
        if len(clashes := np.flatnonzero(self.cases.syndrome_keys(self.is_watched))):
            raise ValueError(
                f"{sites.names[cases.sites[clashes[0]]]} can flip a post-selected detector, and the sampler 'rare' "
                f"cannot plant erasures that cancel there. {_PLAIN}, or post-select its herald too."
            )

        self.thinning = self._thinning()
        thinned = self.thinning * self.odds
        self._watched_rates = _rates(thinned / (1 + thinned))
        self._scale = math.exp(np.sum(np.log1p(thinned) - np.log1p(self.odds))) * np.prod(1 - sites.rates[is_discarded])
        self._chunk = max(1, int(_PILOT_HITS / (1 + self._watched_rates.sum())))
        passes = len(self._attempt(np.random.default_rng(0), self._chunk)[0]) if len(self.odds) else self._chunk
        self._passing = passes / self._chunk
        if passes < _LEAST_PASSES or not self._scale > 0:
            raise ValueError(
                f"Too few attempts pass the {len(model.postselected):,} post-selected detectors for the sampler "
                f"'rare' to draw them: about 1 in 1e{np.log1p(self.odds).sum() / math.log(10):.0f} or none. "
                f"Post-select fewer detectors, or lower the noise."
            )

    def passing(self, rng: np.random.Generator, shots: int) -> tuple[Hits, Floats, float]:
        """The watched errors of passing shots, a weight for each shot, and the attempts that they stand for.

        The mean of a weight times anything estimates, without bias, its mean over attempts with the discards as zero.
        """
        if not len(self.odds) or not shots:
            return poisson(rng, self.odds, 0), np.full(shots, self._scale), shots
        hits, passes, attempts = poisson(rng, self.odds, 0), 0, 0
        while passes <= shots:
            size = min(self._chunk, int((shots + 10 - passes) * 1.05 / self._passing))
            places, found = self._attempt(rng, size)
            hits = Hits.joined(hits, Hits(found.shots + passes, found.faults))
            # Stopping just before one more pass makes shots / attempts unbiased.
            attempts += size if passes + len(places) <= shots else int(places[shots - passes])
            passes += len(places)
        odd = odd_items(hits.shots[hits.shots < shots], hits.faults[hits.shots < shots], shots)
        weights = self._scale * shots / attempts * self.thinning ** -np.diff(odd.starts).astype(np.float64)
        return Hits(odd.rows(), odd.items), weights, attempts / self._scale

    def chances(self, watched: Hits, shots: int) -> Floats:
        """That shots with these watched errors, which cancel as in `passing`, also pass the T gates' coins."""
        if self.forecast is None:
            return np.ones(shots)
        lists = Lists.grouped(*watched, shots)
        return self.forecast.chances(np.column_stack([lists.xors(own[lists.items]) for own in self._summaries.T]))

    def outcomes(self, rng: np.random.Generator, shots: int, sites: Hits, errors: Hits) -> tuple[Bytes, Bytes]:
        """As `flips`, for the model's errors. T gates' coins fall so that a shot passes, or else it is blank."""
        flips = self.flips(rng, shots, self._sizes[0], sites, (self.errors, errors))
        return flips if self.forecast is None else self.forecast.law.draw_passing(rng, *flips)

    def flips(
        self, rng: np.random.Generator, shots: int, detectors: int, sites: Hits, *struck: tuple[Effects, Hits]
    ) -> tuple[Bytes, Bytes]:
        """The packed detection events and observables of shots with these erased sites, and these other faults."""
        from ftps_stim.sampling.kernels.flips import toggle

        events, classes = np.zeros((shots, -(-detectors // 8)), dtype=np.uint8), np.zeros(shots, dtype="<i8")
        if len(self._certain):
            struck += ((self._certain, Hits(*np.divmod(np.arange(shots * len(self._certain)), len(self._certain)))),)
        for effects, hits in [*struck, *self._erasures(rng, sites)]:
            toggle(events, classes, *hits, effects.detectors.starts, effects.detectors.items, effects.masks)
        observables = classes.view(np.uint8).reshape(shots, 8)[:, : -(-self._sizes[1] // 8)]
        return events, np.ascontiguousarray(observables)

    def _erasures(self, rng: np.random.Generator, sites: Hits) -> list[tuple[Effects, Hits]]:
        """The heralds of the sites that are hit, and the case that each then takes, if any."""
        if not len(sites.shots):
            return []
        count = len(self.site_rates)
        erased = Hits(*np.divmod(np.unique(sites.shots * count + sites.faults), count))
        bounds = np.searchsorted(self.case_sites, np.arange(count + 1))
        running = np.append(0, np.cumsum(self.case_chances))
        cases = np.searchsorted(running, running[bounds[erased.faults]] + rng.random(len(erased.shots)), "right") - 1
        flipping = cases < bounds[erased.faults + 1]
        return [(self._heralds, erased), (self.cases, Hits(erased.shots[flipping], cases[flipping]))]

    def _attempt(self, rng: np.random.Generator, attempts: int) -> tuple[Ints, Hits]:
        """The places of the attempts that pass, and their hits."""
        hits, alarms = poisson(rng, self._watched_rates, attempts), np.zeros(attempts, dtype=np.int64)
        np.bitwise_xor.at(alarms, hits.shots, self.alarms[hits.faults])
        places, kept = np.flatnonzero(alarms == 0), alarms[hits.shots] == 0
        return places, Hits(np.searchsorted(places, hits.shots[kept]), hits.faults[kept])

    def _thinning(self) -> float:
        """Thinning makes groups rarer and heavier, so it stops where their weights would vary widely."""
        if (mean := np.log1p(self.odds).sum()) <= _MOST_WATCHED:
            return 1.0
        alike = np.bincount(np.unique(self.alarms, return_inverse=True)[1], self.odds)
        pairs = max(alike @ alike - self.odds @ self.odds, 0) / 2
        crowding = np.bincount(self.watched.detectors.items, self.odds[self.watched.detectors.rows()])
        return float(min(1, max(_MOST_WATCHED / mean, math.sqrt(pairs), 2.5 * np.median(crowding[crowding > 0]))))


def _rates(chances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        rates: Floats = np.minimum(-np.log1p(-2 * chances) / 2, _FAIR_RATE)
    return rates
