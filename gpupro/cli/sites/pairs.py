"""A table with one row for each pair of a site and a target."""

from functools import partial

import pandas as pd

import gpupro
from gpupro._errors import InputError
from gpupro.cli.data_flags import DataOptions
from gpupro.cli.flags import refuse
from gpupro.cli.loaded import Loaded
from gpupro.cli.second_tables import SecondTable
from gpupro.cli.site_clues import is_target_then_site, is_weight_name, pair_columns
from gpupro.cli.sites.common import (
    Sites,
    column_notes,
    is_weighting_settled,
    note_letter_case,
    note_missing_pairs,
    rows_to_keep,
    target_columns,
    weights_question,
    weights_table,
)
from gpupro.cli.sites.directions import completed, is_symmetric
from gpupro.cli.sites.sides import Side, side_of_sites
from gpupro.cli.weights import weights_of
from gpupro.io._frames import Frame
from gpupro.io._results import counted, listed, summarize


def read_pairs(file: Loaded, options: DataOptions) -> Sites:
    for name in options.given(["demand", "label_column"]):
        refuse(name, "on a table of pairs, whose columns name both the sites and the targets")
    frame = file.frame
    own = target_columns(frame, options)
    first, second, distance = _columns(frame, own, options)
    table = pd.DataFrame({name: _labels(frame, name) for name in (first, second)})
    for name in (distance, *own.values()):
        table[name] = frame.numbers_or_prices(name)
    note_letter_case(file.name, [*table[first].unique(), *table[second].unique()])
    table, notes = completed(file.name, table, options)

    weights = weights_table(options)
    sides = _side(frame, table, first, own), _side(frame, table, second, own)
    sites = _side_of_sites(file.name, table, sides, options, weights)
    targets = sides[1] if sites is sides[0] else sides[0]
    site, target = sites.name, targets.name

    weight = _weights(table, targets, own, weights, options)
    if weight is not None:
        lacks = {"a weight": weight.isna().to_numpy()}
        kept, skipped = rows_to_keep(file.name, weight.index.tolist(), lacks, options, "target")
        weight, notes = weight.iloc[kept], notes + skipped
        table = table[table[target].isin(weight.index)]
    n = table[site].nunique()
    count = table[target].nunique() if weight is None else len(weight)
    distinct = table.drop_duplicates([site, target])
    note_missing_pairs(file.name, distinct[distance].to_numpy(), n * count, options)

    weight = own.get("weights", weight)
    unserved = own.get("unserved", options.unserved)
    constructor = gpupro.Siting.from_table
    build = partial(constructor, table, site, target, distance, weight, unserved=unserved)
    headline = (
        f"{counted(len(table), 'pair')} of {counted(n, 'site')} and {counted(count, 'target')}"
    )
    roles = f"sites from column {site!r}, targets from {target!r}, distances from {distance!r}"
    summary = summarize(headline, [roles, *column_notes(own), *notes, *frame.notes])
    return Sites(build, summary, None, site_column=site, aliases=sites.aliases)


def _columns(frame: Frame, own: dict[str, str], options: DataOptions) -> list[str]:
    """The two ends of a pair, and its distance."""
    if options.columns is not None:
        chosen = frame.select(options.columns)
        if len(chosen) != 3:
            raise InputError(
                "--columns takes two coordinates, or a site, a target and a distance; for more "
                "coordinates pass --metric euclidean, and for a matrix --metric precomputed"
            )
        return chosen
    found = pair_columns(frame, own.values())
    if found is None:
        raise InputError(
            f"{frame.name} has the columns {listed(map(repr, frame.names), 12)}: name them with "
            "--columns SITE,TARGET,DISTANCE, and any weights with --weight-column. For a matrix of "
            "distances, pass --metric precomputed"
        )
    unused = [name for name in frame.measures if name not in (*found, *own.values())]
    further = [name for name in unused if is_weight_name(name)]
    if further and not is_weighting_settled(options):
        raise weights_question(frame.name, further)
    return found


def _labels(frame: Frame, name: str) -> pd.Index:
    labels, codes = frame.coded(name)
    return pd.Index(labels).take(codes)


def _side(frame: Frame, table: pd.DataFrame, name: str, own: dict[str, str]) -> Side:
    has_weights = False
    if "weights" in own:
        has_weights = bool(table.groupby(name)[own["weights"]].nunique().max() <= 1)
    # Version 0.2.0 labelled by the parsed cells, which made 007.10 the number 7.1.
    spellings = pd.DataFrame({"parsed": frame.rows[name], "label": _labels(frame, name)})
    spellings = spellings.drop_duplicates("parsed")
    aliases = dict(zip(map(str, spellings["parsed"]), spellings["label"].tolist(), strict=True))
    labels = table[name].unique().tolist()
    return Side(name, f"those in column {name!r}", name, labels, aliases, has_weights)


def _side_of_sites(
    name: str,
    table: pd.DataFrame,
    sides: tuple[Side, Side],
    options: DataOptions,
    weights: SecondTable | None,
) -> Side:
    if options.sites is None and options.columns is not None:
        return sides[0]
    if options.sites is None and is_target_then_site(sides[0].header, sides[1].header):
        sides = sides[1], sides[0]
    return side_of_sites(name, sides, options, weights, partial(is_symmetric, table))


def _weights(
    table: pd.DataFrame,
    targets: Side,
    own: dict[str, str],
    weights: SecondTable | None,
    options: DataOptions,
) -> pd.Series | None:
    """By target, with NaN for one that is missing."""
    if "weights" in own:
        return table.groupby(targets.name)[own["weights"]].first()
    if weights is None:
        return None
    may_lack = bool(options.skip_missing)
    return weights_of(
        weights, targets.labels, targets.aliases, is_open=True, allow_missing=may_lack
    )
