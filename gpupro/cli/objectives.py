"""The objectives that the command offers. To add one, add an entry to `OBJECTIVES`.

The flags, their help, the check for flags without effect, the reading of FILE, the summary and the
saved result all follow from this table. Nothing here may import torch, since --help reads it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from gpupro.cli import values

Holding = Literal["graph", "vectors", "matrix", "sets", "sites"]

NUMBER = (int, float)
_TABLE = ("format", "columns", "key", "header", "delimiter", "decimal", "encoding")
_ROWS = (*_TABLE, "label_column", "skip_columns")
_READING_FLAGS: dict[Holding, tuple[str, ...]] = {
    "graph": (*_TABLE, "directed", "reverse"),
    "vectors": (*_ROWS, "image_size"),
    "matrix": _ROWS,
    "sets": _ROWS,
    "sites": _ROWS,
}


@dataclass(frozen=True)
class Setting:
    """A flag whose value goes to the objective's constructor as it is."""

    name: str
    purpose: str
    parse: Callable[[str], Any] | None  # None for a switch, which gets a --no- form too
    saved_as: tuple[type, ...]  # the types that it may have in a JSON result
    metavar: str | None = None
    keyword: str | None = None  # the constructor's name for it, if that is another
    needs_vectors: bool = False  # whether it means nothing with --metric precomputed


@dataclass(frozen=True)
class Entry:
    """One value of --objective."""

    meaning: str  # what its value is, for the summary
    # What FILE may hold, and the name in `gpupro` of the constructor for that. Between "vectors"
    # and "matrix", --metric decides.
    constructors: dict[Holding, str]
    settings: tuple[Setting, ...] = ()
    inputs: tuple[str, ...] = ("weights",)  # its flags that name other files or columns
    metrics: tuple[str, ...] = ()  # for --metric, with the default for vectors first

    @property
    def flags(self) -> tuple[str, ...]:
        reading = (name for holding in self.constructors for name in _READING_FLAGS[holding])
        own = (setting.name for setting in self.settings)
        return (*reading, *self.inputs, *own, *(["metric"] if self.metrics else []))


_CENTER = Setting(
    "center",
    "shift each row or each column to zero mean",
    values.center,
    (str,),
    "{rows,columns,none}",
)
_NORMALIZE = Setting("normalize", "scale rows to unit length", None, (bool,))
_TARGETS = Setting(
    "targets", "serve a sample of N items", values.targets, (int,), "{N,all}", needs_vectors=True
)
_GAMMA = Setting("gamma", "--metric rbf is exp(-gamma |s - v|^2)", values.non_negative, NUMBER)
_NEIGHBORS = Setting(
    "neighbors",
    "only its N most similar items serve a target",
    values.positive_count,
    (int,),
    "N",
    needs_vectors=True,
)
_PROBABILITY = Setting(
    "probability",
    "an edge's chance to pass the cascade on (default: 0.01)",
    values.probability,
    (*NUMBER, str),
    "{P,weighted_cascade}",
)
_SAMPLES = Setting(
    "samples",
    "draw N cascades at random (default: a stratified sample for the graph)",
    values.positive_count,
    (int,),
    "N",
)
_RADIUS = Setting(
    "radius",
    "count the demand within this distance of a pick, which is in km for latitudes and "
    "longitudes (default: lower the mean distance instead)",
    values.non_negative,
    NUMBER,
    "DISTANCE",
)

_CONCAVE = Setting(
    "concave",
    "the function of a feature's sum (default: sqrt)",
    values.concave,
    (str,),
    "{sqrt,log}",
)
_SATURATION = Setting(
    "saturation",
    "the share of its column at which a target is saturated (default: 0.1)",
    values.non_negative,
    NUMBER,
    "SHARE",
    keyword="alpha",  # the flag --alpha belongs to the algorithm saturate
)
_PENALTY = Setting(
    "penalty", "for the similarities among the picks (default: 0.5)", values.non_negative, NUMBER
)

OBJECTIVES = {
    "domset": Entry(
        "the number of nodes that are picked or next to a pick",
        {"graph": "DomSet"},
    ),
    "exemplar": Entry(
        "how far the picks lower the mean squared distance to the nearest exemplar",
        {"vectors": "Exemplar"},
        settings=(_CENTER, _NORMALIZE, _TARGETS),
        inputs=("weights", "weight_column", "target_vectors"),
    ),
    "facility-location": Entry(
        "the total similarity of the targets to their most similar pick",
        {"vectors": "FacilityLocation.from_vectors", "matrix": "FacilityLocation"},
        settings=(_GAMMA, _NEIGHBORS, _TARGETS),
        inputs=("weights", "weight_column", "target_vectors", "query", "avoid"),
        metrics=("cosine", "dot", "euclidean", "rbf", "precomputed"),
    ),
    "coverage": Entry(
        "the total weight of the elements covered",
        {"sets": "Coverage"},
        inputs=("weights", "element_weights"),
    ),
    "influence": Entry(
        "the expected number of nodes that a cascade from the picks reaches",
        {"graph": "Influence"},
        settings=(_PROBABILITY, _SAMPLES),
        inputs=("weights", "weight_column"),
    ),
    "siting": Entry(
        "the mean distance from a target to its nearest pick, so lower is better",
        {"sites": "Siting"},
        settings=(_RADIUS,),
        inputs=("weights", "weight_column", "unweighted", "demand", "unserved"),
        metrics=("haversine", "euclidean", "precomputed"),
    ),
    "feature-based": Entry(
        "the total over the features of a concave function of the picks' sum",
        {"matrix": "FeatureBased"},
        settings=(_CONCAVE,),
    ),
    "saturated-coverage": Entry(
        "the targets' total similarity to the picks, each up to its cap",
        {"matrix": "SaturatedCoverage"},
        settings=(_SATURATION,),
    ),
    "probabilistic-coverage": Entry(
        "the expected number of targets that the picks cover",
        {"matrix": "ProbabilisticCoverage"},
    ),
    "graph-cut": Entry(
        "the picks' similarity to all items, less a penalty for that among themselves",
        {"matrix": "GraphCut"},
        settings=(_PENALTY,),
        inputs=(),
    ),
    "log-det": Entry(
        "log det(I + K) of the picks' similarities, which is high if they differ",
        {"vectors": "LogDet.from_vectors", "matrix": "LogDet"},
        settings=(_GAMMA,),
        inputs=(),
        metrics=("cosine", "dot", "rbf", "precomputed"),
    ),
}

SETTINGS = {setting.name: setting for entry in OBJECTIVES.values() for setting in entry.settings}
METRICS = tuple(dict.fromkeys(name for entry in OBJECTIVES.values() for name in entry.metrics))


def users_of(name: str) -> list[str]:
    """The objectives on which a flag has an effect."""
    return [objective for objective, entry in OBJECTIVES.items() if name in entry.flags]
