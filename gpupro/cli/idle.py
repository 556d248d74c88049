"""Which of the data's flags have no effect on which objective. To give one is a mistake."""

from collections.abc import Mapping

from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import flag, refuse
from gpupro.cli.objectives import METRICS, OBJECTIVES, users_of

_WEIGHT_SOURCES = ("weight_column", "weights", "element_weights", "unweighted")
_ONLY_SITING = (
    "demand",
    "radius",
    "unserved",
    "unweighted",
    "sites",
    "network",
    "skip_missing",
    "hazard_radius",
)
_NEED_VECTORS = (
    *("targets", "neighbors", "approximate", "classes", "image_size"),
    *("target_vectors", "weight_column", "query", "avoid"),
)


def possible_objectives(options: DataOptions) -> list[str]:
    """The objective that the flags ask for, or else those among which the file will decide."""
    if options.objective is not None:
        return [options.objective]
    if options.metric == "haversine" or options.given(_ONLY_SITING):
        return ["siting"]
    # A flag such as --center says that latitudes and longitudes are meant as features.
    has_its_flags = set(options.given()) <= set(OBJECTIVES["siting"].flags)
    fits_siting = has_its_flags and options.metric in (None, "euclidean")
    return ["domset", "exemplar", "siting"] if fits_siting else ["domset", "exemplar"]


def idle_options(options: DataOptions) -> dict[str, str]:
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


def refuse_given(idle: Mapping[str, str], options: DataOptions) -> None:
    for name, value in options.given(idle).items():
        refuse(name, idle[name], value)
