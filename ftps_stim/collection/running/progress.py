"""How far a job has come: a bar on a terminal or in a notebook, and a line now and then in a log."""

import logging
import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from tqdm import tqdm

from ftps_stim.collection.running.schedule import Plan
from ftps_stim.pace import LONG_SECONDS, SPELL_SECONDS

_BAR_SECONDS = 0.2
_LOG_SECONDS = 600.0
_TRIALS, _FAIR_TRIAL = (1, 4, 16, 64, 256, 1024, 4096), 16
_log = logging.getLogger(__name__)


def in_notebook() -> bool:
    """Whether a Jupyter kernel runs this process. A script that merely imports one does not count."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def seconds_for(shots: int, count: Callable[[int], object]) -> float:
    """About how long `count` takes for so many shots, from trials that grow until they show it."""
    for trial in _TRIALS:
        began = time.perf_counter()
        count(trial)
        seconds = time.perf_counter() - began
        if seconds > SPELL_SECONDS / 3 or (trial >= _FAIR_TRIAL and seconds * shots / trial < LONG_SECONDS):
            break
    return seconds * shots / trial


def forecast(plans: Sequence[Plan], seconds: float, processes: int) -> None:
    """Says how long a job will take, if that is long."""
    if seconds / processes > LONG_SECONDS:
        _log.warning(
            "The job's %s shots will take roughly %s on %s%s.",
            f"{sum(plan.shots_left_at_most for plan in plans):,}",
            tqdm.format_interval(round(seconds / processes)),
            "one core" if processes == 1 else f"{processes} cores",
            ", unless the limit on errors comes first"
            * any(plan.task.options.max_errors is not None for plan in plans),
        )


class Progress:
    """Shows on stderr the shots, the tasks and the time left."""

    def __init__(self, plans: Sequence[Plan], *, visible: bool) -> None:
        self._plans = plans
        self._visible = visible
        self._began = self._shown = time.monotonic()
        self._bar = None
        if visible and (sys.stderr.isatty() or in_notebook()):
            width: dict[str, Any] = {"ncols": 100} if in_notebook() else {"dynamic_ncols": True}
            self._bar = tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar}| {desc}", **width)

    def update(self, *, force: bool = False) -> None:
        """Shows the state, unless it was shown too recently."""
        now = time.monotonic()
        # A log gets its lines ever more seldom.
        wait = min(_LOG_SECONDS, LONG_SECONDS + self._shown - self._began) if self._bar is None else _BAR_SECONDS
        if not self._visible or (not force and now < self._shown + wait):
            return
        self._shown = now
        # A shot costs about as much as it has detectors, and a sweep's tasks differ widely in that.
        done = sum(plan.counted * (plan.detectors + 1) for plan in self._plans)
        # Nothing is known of a task's error rate until it begins, so it is taken to need as many shots as the others.
        begun = [plan.counted + plan.shots_left for plan in self._plans if plan.counted]
        typical = sum(begun) / len(begun) if begun else math.inf
        left = sum(_shots_left(plan, typical) * (plan.detectors + 1) for plan in self._plans)
        elapsed = now - self._began
        text = (
            f"{sum(plan.counted for plan in self._plans):,} shots, "
            f"{sum(plan.is_finished for plan in self._plans)}/{len(self._plans)} tasks, "
            f"{tqdm.format_interval(elapsed)} gone, {tqdm.format_interval(elapsed * left / done) if done else '?'} left"
        )
        if self._bar is None:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.n = done / ((done + left) or 1)
            self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self.update(force=True)
            self._bar.close()


def _shots_left(plan: Plan, typical: float) -> float:
    return plan.shots_left if plan.counted else max(plan.shots_left, min(typical, plan.shots_left_at_most))
