"""Where the sites and the targets are, for a map and for GeoJSON."""

from gpupro._errors import InputError
from gpupro.cli.files import suffix_of
from gpupro.cli.options import ResultOptions
from gpupro.cli.problem import Problem
from gpupro.experiments.coordinates import places_of
from gpupro.objectives.siting.places import Places


def locate(problem: Problem, wanted: ResultOptions) -> Places | None:
    """Call it before the search, so that a file that cannot be made is refused in time."""
    places = places_of(problem.f)
    if places is None and suffix_of(wanted.rows or "") == ".geojson":
        raise InputError(
            f"--rows {wanted.rows} needs to know where the picks are: use --objective siting on "
            "points, or add --coordinates TABLE to a table of distances"
        )
    return places
