"""The objectives that the command offers. To add one, add an entry to `OBJECTIVES`.

Its own flags are fields in `data_flags.py`. The check for flags without effect, the reading of FILE
and the summary follow from this table. Nothing here may import torch, since --help reads it.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Holding = Literal["graph", "vectors", "matrix", "sets", "sites"]

TABLE_FLAGS = ("format", "columns", "key", "header", "delimiter", "decimal", "encoding")
_SCORE_FLAGS = ("scores", "score_weight")
_LOSS_FLAGS = ("protect", "hazards")
_BENEFIT_FLAGS = ("fair_to", "failure")  # for objectives whose targets count their best pick
_ROWS = (*TABLE_FLAGS, "label_column", "skip_columns")
_READING_FLAGS: dict[Holding, tuple[str, ...]] = {
    "graph": (*TABLE_FLAGS, "directed", "reverse"),
    "vectors": (*_ROWS, "image_size"),
    "matrix": _ROWS,
    "sets": _ROWS,
    "sites": (*_ROWS, "directed", "sites", "network", "length", "skip_missing"),
}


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
        inputs=("weights", "weight_column", "classes", "target_vectors", *_BENEFIT_FLAGS),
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
        inputs=(
            "weights",
            "weight_column",
            "classes",
            "target_vectors",
            "query",
            "avoid",
            *_BENEFIT_FLAGS,
        ),
        metrics=("cosine", "dot", "euclidean", "rbf", "precomputed"),
    ),
    "coverage": Entry(
        "the total weight of the elements covered",
        {"sets": Constructor("Coverage")},
        inputs=("weights", "element_weights", *_BENEFIT_FLAGS),
    ),
    "influence": Entry(
        "the expected number of nodes that a cascade from the picks reaches",
        {"graph": Constructor("Influence", ("probability", "samples"), is_seeded=True)},
        inputs=("weights", "weight_column", *_BENEFIT_FLAGS),
    ),
    "siting": Entry(
        "the mean distance from a target to its nearest pick, so lower is better",
        {"sites": Constructor("Siting", ("radius",))},
        inputs=(
            "weights",
            "weight_column",
            "unweighted",
            "demand",
            "unserved",
            "hazard_radius",
            *_BENEFIT_FLAGS,
        ),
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
