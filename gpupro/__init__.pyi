from . import batched, datasets, io, plots
from . import sklearn as sklearn
from .algorithms.greedy import greedy, stochastic_greedy, threshold_greedy
from .algorithms.pro import Guarantee, oblivious_greedy, osu, pro, pro_guarantee
from .constraints.hazards import Hazards
from .constraints.kinds import Budget, Quota
from .core.errors import InputError, TooLargeError
from .core.progress import quiet
from .core.results import Attack, Selection
from .experiments.comparison import compare
from .loading.build import load
from .objectives.base import Objective
from .objectives.combined import Expected
from .objectives.concave import FeatureBased, ProbabilisticCoverage, SaturatedCoverage
from .objectives.coverage import Coverage, DomSet, Modular
from .objectives.facility_location import Exemplar, FacilityLocation
from .objectives.graph_cut import GraphCut
from .objectives.influence import Influence
from .objectives.log_det import LogDet
from .objectives.set_function import Counterexample, SetFunction, check
from .objectives.siting import Siting
from .objectives.worst_of import WorstOf
from .reporting.explanation import Explanation, explain
from .reporting.page import report
from .solver.adversaries import greedy_adversary, optimal_adversary
from .solver.fewest import fewest
from .solver.hardening import harden
from .solver.saturate import saturate
from .solver.select import certify, select, upper_bound
from .solver.tradeoff import tradeoff

__version__: str
__all__ = [
    "Attack",
    "Budget",
    "Counterexample",
    "Coverage",
    "DomSet",
    "Exemplar",
    "Expected",
    "Explanation",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "Guarantee",
    "Hazards",
    "Influence",
    "InputError",
    "LogDet",
    "Modular",
    "Objective",
    "ProbabilisticCoverage",
    "Quota",
    "SaturatedCoverage",
    "Selection",
    "SetFunction",
    "Siting",
    "TooLargeError",
    "WorstOf",
    "batched",
    "certify",
    "check",
    "compare",
    "datasets",
    "explain",
    "fewest",
    "greedy",
    "greedy_adversary",
    "harden",
    "io",
    "load",
    "oblivious_greedy",
    "optimal_adversary",
    "osu",
    "plots",
    "pro",
    "pro_guarantee",
    "quiet",
    "report",
    "saturate",
    "select",
    "stochastic_greedy",
    "threshold_greedy",
    "tradeoff",
    "upper_bound",
]
