"""How far a job has come: a bar on a terminal or in a notebook, and a line now and then in a log."""

import math
import sys
import time
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from ftps_stim.collection.running.schedule import Plan

_BAR_SECONDS = 0.2
_LOG_SECONDS = 600.0


def in_notebook() -> bool:
    """Whether a Jupyter kernel runs this process. A script that merely imports one does not count."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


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
        if not self._visible or (
            not force and now < self._shown + (_LOG_SECONDS if self._bar is None else _BAR_SECONDS)
        ):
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
