"""Exact logical gaps and fault-tolerant post-selection, on Stim, sinter and PyMatching.

GapDecoder                  a prediction and a gap for each shot
collect, read_statistics    statistics of circuits under rules
report, Curve               error rates and cutoffs at any discard rate
plot_discard                their figure
cheapest                    the circuit, rule and cutoff that reach an error rate most cheaply
explain                     which noise and which faults cause the failures that are left
calibrate, Policy           a cutoff, saved and applied to new shots
"""

from ftps_stim.analysis.calibration import calibrate
from ftps_stim.analysis.cost import qubit_rounds
from ftps_stim.analysis.curve import Breakeven, Curve
from ftps_stim.analysis.designs import cheapest
from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.policy import Policy
from ftps_stim.analysis.records import report
from ftps_stim.analysis.threshold import estimate_threshold
from ftps_stim.blocks.planar import planar_preparation
from ftps_stim.blocks.six_ring import six_ring_memory, six_ring_preparation
from ftps_stim.collection.collect import collect
from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.rare_sampler import RareSampler
from ftps_stim.collection.recorded import collect_recorded
from ftps_stim.collection.samplers import sinter_samplers
from ftps_stim.collection.statistics import Statistics, read_statistics
from ftps_stim.decoding.decoder import GapDecoder
from ftps_stim.decoding.result import GapResult, UnexplainedShotError
from ftps_stim.diagnosis.explain import explain
from ftps_stim.diagnosis.explanation import Explanation
from ftps_stim.factory.buffer import size_buffer
from ftps_stim.factory.plan import plan_distillation
from ftps_stim.factory.protocols import Protocol
from ftps_stim.files.models import read_circuit
from ftps_stim.plotting.budget import plot_budget
from ftps_stim.plotting.curves import plot_error_rate
from ftps_stim.plotting.discard import plot_cost, plot_discard
from ftps_stim.plotting.sweep import plot_sweep
from ftps_stim.rules.names import PAPER_RULES, parse_rule
from ftps_stim.rules.own_decoder import DecoderRule
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer, Verdict
from ftps_stim.rules.shots import Shots
from ftps_stim.tags import with_preparation_point

__version__ = "0.2.0"

__all__ = [
    "PAPER_RULES",
    "Breakeven",
    "Curve",
    "DecoderRule",
    "Explanation",
    "FailureProbability",
    "GapDecoder",
    "GapHistogram",
    "GapResult",
    "Histogram",
    "Policy",
    "Protocol",
    "RareSampler",
    "Rule",
    "Scorer",
    "Shots",
    "Statistics",
    "UnexplainedShotError",
    "Verdict",
    "calibrate",
    "cheapest",
    "collect",
    "collect_recorded",
    "estimate_threshold",
    "explain",
    "parse_rule",
    "plan_distillation",
    "planar_preparation",
    "plot_budget",
    "plot_cost",
    "plot_discard",
    "plot_error_rate",
    "plot_sweep",
    "qubit_rounds",
    "read_circuit",
    "read_statistics",
    "report",
    "sinter_samplers",
    "six_ring_memory",
    "six_ring_preparation",
    "size_buffer",
    "with_preparation_point",
]
