import concurrent.futures
import random

import pytest
from collection_helpers import RULES, block_task

import ftps_stim as ft
from ftps_stim.collection.running import worker
from ftps_stim.collection.running.coordinator import Coordinator
from ftps_stim.collection.running.experiment import CompiledExperiment
from ftps_stim.collection.running.options import Options, checked_rules
from ftps_stim.collection.running.progress import Progress
from ftps_stim.collection.running.schedule import Plan
from ftps_stim.collection.running.tasks import checked_tasks
from ftps_stim.collection.storage.store import Store


class Disorderly:
    """Workers that answer in a random order, and now and then as a fresh worker would."""

    slots = 5

    def __init__(self, seed):
        self.random, self.waiting, self.most_waiting = random.Random(seed), [], 0

    def submit(self, request):
        self.waiting.append((request, concurrent.futures.Future()))
        self.most_waiting = max(self.most_waiting, len(self.waiting))
        return self.waiting[-1][1]

    def answer_one(self):
        if self.waiting:
            request, future = self.waiting.pop(self.random.randrange(len(self.waiting)))
            is_fresh = request.experiment is None and self.random.random() < 0.3
            future.set_result(None if is_fresh else worker.serve(request))
        return False


@pytest.mark.parametrize("max_errors", [None, 2000])
def test_the_order_of_replies_changes_nothing(max_errors):
    tasks = [block_task(p_error=0.02), block_task(p_error=0.005)]
    expected = ft.collect(tasks, rules=RULES, shots=30_000, max_errors=max_errors, seed=3, workers=1)
    for seed in range(3):
        checked = checked_tasks(tasks, Options(rules=checked_rules(RULES), shots=30_000, max_errors=max_errors, seed=3))
        plans = [Plan(task, CompiledExperiment(task.experiment), {}) for task in checked]
        store, workers = Store(), Disorderly(seed)
        Coordinator(plans, job=f"test-{max_errors}-{seed}", workers=workers, store=store).run(
            progress=Progress(plans, visible=False), should_stop=workers.answer_one
        )
        assert [store.statistics[one.strong_id] for one in expected] == expected
        assert workers.most_waiting == workers.slots
