"""Read FILE for --objective siting: as points, a table of pairs, a matrix or a road network."""

from gpupro._column_names import degree_pairs
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.loaded import Loaded
from gpupro.cli.site_clues import coordinates, distance_columns, names_its_pairs
from gpupro.cli.sites.common import Sites
from gpupro.cli.sites.matrix import has_distances_beside_places, read_matrix
from gpupro.cli.sites.network import read_network
from gpupro.cli.sites.pairs import read_pairs
from gpupro.cli.sites.points import read_points, with_place_opened

__all__ = ["Sites", "read_sites"]


def read_sites(file: Loaded, options: DataOptions) -> Sites:
    if options.network:
        return read_network(file, options)
    metric, has_columns = options.metric, options.columns is not None
    is_matrix = file.table.holds_distances if file.is_table else not (metric or has_columns)
    if metric == "precomputed" or is_matrix:
        return read_matrix(file, options)
    if not (metric or has_columns or options.demand) and names_its_pairs(file):
        return read_pairs(file, options)

    file = with_place_opened(file)
    frame, columns = file.frame, file.options.columns
    if metric is not None or (columns is not None and len(frame.select(columns)) == 2):
        return read_points(file, options)
    if columns is not None:
        return read_pairs(file, options)
    if frame.coordinates or coordinates(frame.names):
        is_matrix = has_distances_beside_places(frame, options)
        return read_matrix(file, options) if is_matrix else read_points(file, options)
    if distance_columns(frame):
        return read_pairs(file, options)
    if options.sites is None and len(pairs := degree_pairs(frame.names)) > 1:
        raise InputError(
            f"{file.name} has several latitudes and longitudes: name those of the sites, as in "
            f"--columns {','.join(pairs[0])}"
        )
    return read_matrix(file, options)
