"""The objectives that a file can be read for, and the options that have an effect on each.

To add one, add an entry to `OBJECTIVES`, and its own options to `options.py`. The check for options
without effect, the reading of the file and the summary follow from this table.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from gpupro.core.flags import flag, refuse

if TYPE_CHECKING:
    from gpupro.loading.options import DataOptions

Holding = Literal["graph", "vectors", "matrix", "sets", "sites"]

_TABLE = ("format", "columns", "key", "header", "delimiter", "decimal", "encoding", "as_is")
_SCORE_FLAGS = ("scores", "score_weight")
_LOSS_FLAGS = ("protect", "hazards")
_BENEFIT_FLAGS = ("fair_to", "failure")  # for objectives whose targets count their best pick
_VECTOR_FLAGS = ("weights", "weight_column", "classes", "target_vectors", *_BENEFIT_FLAGS)
_ROWS = (*_TABLE, "label_column", "skip_columns")
_READING_FLAGS: dict[Holding, tuple[str, ...]] = {
    "graph": (*_TABLE, "directed", "reverse", "skip_missing"),
    "vectors": (*_ROWS, "image_size"),
    "matrix": _ROWS,
    "sets": (*_ROWS, "skip_missing"),
    "sites": (*_ROWS, "directed", "length", "skip_missing"),
}
_WEIGHT_SOURCES = ("weight_column", "weights", "element_weights", "unweighted")
_ONLY_SITING = ("demand", "radius", "unserved", "unweighted", "sites", "network", "hazard_radius")
_NEED_VECTORS = (
    *("targets", "neighbors", "approximate", "classes", "image_size"),
    *("target_vectors", "weight_column", "query", "avoid"),
)


class Constructor(NamedTuple):
    name: str  # in `gpupro`
    settings: tuple[str, ...] = ()  # the options whose values go to it as they are
    is_seeded: bool = False


@dataclass(frozen=True)
class Entry:
    """One value of --objective."""

    meaning: str  # what its value is, for the summary
    # What FILE may hold, and the constructor for that. --metric decides between vectors and matrix.
    constructors: dict[Holding, Constructor]
    inputs: tuple[str, ...] = ("weights",)  # its flags that go to no constructor as they are
    metrics: tuple[str, ...] = ()  # for --metric, with the default for vectors first

    @property
    def flags(self) -> tuple[str, ...]:
        reading = (name for holding in self.constructors for name in _READING_FLAGS[holding])
        own = (name for constructor in self.constructors.values() for name in constructor.settings)
        metric = ["metric"] if self.metrics else []
        return (*reading, *self.inputs, *own, *metric, *_SCORE_FLAGS, *_LOSS_FLAGS)


# The constructor's name for a setting, where the flag of that name is taken.
KEYWORDS = {"saturation": "alpha"}

OBJECTIVES = {
    "domset": Entry(
        "the number of nodes that are picked or next to a pick",
        {"graph": Constructor("DomSet")},
        inputs=("weights", *_BENEFIT_FLAGS),
    ),
    "exemplar": Entry(
        "how far the picks lower the mean squared distance to the nearest exemplar",
        {"vectors": Constructor("Exemplar", ("center", "normalize", "targets"), is_seeded=True)},
        inputs=_VECTOR_FLAGS,
    ),
    "facility-location": Entry(
        "the total similarity of the targets to their most similar pick",
        {
            "vectors": Constructor(
                "FacilityLocation.from_vectors",
                ("metric", "gamma", "neighbors", "approximate", "targets"),
                is_seeded=True,
            ),
            "matrix": Constructor("FacilityLocation"),
        },
        inputs=(*_VECTOR_FLAGS, "query", "avoid"),
        metrics=("cosine", "dot", "euclidean", "rbf", "precomputed"),
    ),
    "coverage": Entry(
        "the total weight of the elements covered",
        {"sets": Constructor("Coverage")},
        inputs=("weights", "element_weights", *_BENEFIT_FLAGS),
    ),
    "influence": Entry(
        "the expected number of nodes that a cascade from the picks reaches",
        {"graph": Constructor("Influence", ("model", "probability", "samples"), is_seeded=True)},
        inputs=("weights", "weight_column", *_BENEFIT_FLAGS),
    ),
    "siting": Entry(
        "the mean distance from a target to its nearest pick, so lower is better",
        {"sites": Constructor("Siting", ("radius",))},
        inputs=("weights", "weight_column", *_ONLY_SITING, *_BENEFIT_FLAGS),
        metrics=("haversine", "euclidean", "precomputed"),
    ),
    "feature-based": Entry(
        "the total over the features of a concave function of the picks' sum",
        {"matrix": Constructor("FeatureBased", ("concave",))},
    ),
    "saturated-coverage": Entry(
        "the targets' total similarity to the picks, each up to its cap",
        {"matrix": Constructor("SaturatedCoverage", ("saturation",))},
    ),
    "probabilistic-coverage": Entry(
        "the expected number of targets that the picks cover",
        {"matrix": Constructor("ProbabilisticCoverage")},
    ),
    "graph-cut": Entry(
        "the picks' similarity to all items, less a penalty for that among themselves",
        {"matrix": Constructor("GraphCut", ("penalty",))},
        inputs=(),
    ),
    "log-det": Entry(
        "log det(I + K) of the picks' similarities, which is high if they differ",
        {
            "vectors": Constructor("LogDet.from_vectors", ("metric", "gamma")),
            "matrix": Constructor("LogDet"),
        },
        inputs=(),
        metrics=("cosine", "dot", "rbf", "precomputed"),
    ),
}

METRICS = tuple(dict.fromkeys(name for entry in OBJECTIVES.values() for name in entry.metrics))


def users_of(name: str) -> list[str]:
    """The objectives on which a flag has an effect."""
    return [objective for objective, entry in OBJECTIVES.items() if name in entry.flags]


def possible_objectives(options: "DataOptions") -> list[str]:
    """The objective that the flags ask for, or else those among which the file will decide."""
    if options.objective is not None:
        return [options.objective]
    if options.metric == "haversine" or options.given(_ONLY_SITING):
        return ["siting"]
    # A flag such as --center says that latitudes and longitudes are meant as features.
    has_its_flags = options.given().keys() <= set(OBJECTIVES["siting"].flags)
    fits_siting = has_its_flags and options.metric in (None, "euclidean")
    return ["domset", "exemplar", "siting"] if fits_siting else ["domset", "exemplar"]


def idle_options(options: "DataOptions") -> dict[str, str]:
    """The options that would have no effect, each with the reason."""
    candidates, given = possible_objectives(options), options.given()
    usable = {"objective"}.union(*(OBJECTIVES[name].flags for name in candidates))
    idle = {
        name: f"on {' or '.join(candidates)}: it is for --objective {' or '.join(users_of(name))}"
        for name in given
        if name not in usable
    }
    metric, metrics = options.metric, OBJECTIVES[candidates[0]].metrics or METRICS
    if metric is not None and metric not in metrics:
        users = " or ".join(name for name, entry in OBJECTIVES.items() if metric in entry.metrics)
        idle["metric"] = f"as {metric} on {candidates[0]}: that is for --objective {users}"
    if (metric or metrics[0]) != "rbf":
        idle.setdefault("gamma", "without --metric rbf")
    if metric == "precomputed" and candidates != ["siting"]:
        reason = "on a similarity matrix: if the rows are vectors, pass --metric cosine or another"
        idle |= dict.fromkeys(_NEED_VECTORS, reason)
    if options.weight_column is not None:
        idle.setdefault("probability", "with --weight-column, which gives each edge its own")
    if candidates != ["influence"]:  # there, --weight-column is about the edges
        sources = list(options.given(_WEIGHT_SOURCES))
        for name in sources[1:]:
            idle.setdefault(name, f"with {flag(sources[0])}: give the weights in one way")
    if options.neighbors is None:
        idle.setdefault("approximate", "without --neighbors: add --neighbors 100, for example")
    if options.target_vectors is not None:
        idle.setdefault("classes", "with --target-vectors, which have no classes")
    if options.scores is None:
        idle.setdefault("score_weight", "without --scores")
    if options.scores is not None:
        idle.setdefault("fair_to", "with --scores, which belong to no group of targets")
    if options.hazards is not None:
        idle.setdefault("hazard_radius", "with --hazards: give the hazards in one way")
    if options.radius is not None:
        idle.setdefault("unserved", "with --radius, which only counts who is within reach")
    if not options.network:
        idle.setdefault("length", "without --network")
    if options.directed is False and options.reverse:
        idle.setdefault("reverse", "on an undirected graph: pass --directed too")
    return {name: idle[name] for name in given if name in idle}


def refuse_given(idle: Mapping[str, str], options: "DataOptions") -> None:
    for name, value in options.given(idle).items():
        refuse(name, idle[name], value)
