"""Where the sites and the targets are, for a map and for GeoJSON."""

from gpupro._errors import InputError
from gpupro._flags import refuse
from gpupro.cli.files import suffix_of
from gpupro.cli.options import ResultOptions
from gpupro.experiments.coordinates import places_of
from gpupro.loading.build import Loaded
from gpupro.loading.points import points_for
from gpupro.loading.second_tables import Naming
from gpupro.objectives.facts import targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.objectives.unwrapping import plain_of


def locate(problem: Loaded, wanted: ResultOptions) -> Places | None:
    """Call it before the search, so that a file that cannot be made is refused in time."""
    if wanted.coordinates is not None:
        return _from_tables(problem, wanted.coordinates, has_map=bool(wanted.plot or wanted.report))
    places = places_of(problem.f)
    if places is None and suffix_of(wanted.rows or "") == ".geojson":
        raise InputError(
            f"--rows {wanted.rows} needs to know where the picks are: use --objective siting on "
            "points, or add --coordinates TABLE"
        )
    return places


def _from_tables(problem: Loaded, paths: list[str], *, has_map: bool) -> Places:
    aliases, options = problem.recipe.items.aliases, problem.options
    sites, on_globe = points_for(paths[0], Naming(problem.f.labels, aliases), "site", options)
    if not has_map:
        return Places(sites, sites, on_globe=on_globe)
    travel = travel_of(problem.f)
    if travel is None:
        refuse("coordinates", "on --plot or --report unless the objective is siting")
    labels = targets_of(plain_of(problem.f), travel.distances.shape[1]).labels
    targets, targets_on_globe = points_for(paths[-1], Naming(labels, aliases), "target", options)
    if targets_on_globe != on_globe:
        raise InputError(
            f"only one of {paths[0]} and {paths[-1]} says where on Earth its points are: "
            "give both latitudes and longitudes, or both x and y"
        )
    return Places(sites, targets, on_globe=on_globe)
