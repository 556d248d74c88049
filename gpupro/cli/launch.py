"""Start a command: its device, its ranks under torchrun, its objective and its constraints."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import torch
import torch.distributed as dist

from gpupro.cli.options import ConstraintOptions, FileRequest, LongRequest, Request, ResultOptions
from gpupro.cli.output import (
    Exit,
    is_spokesman,
    print_error,
    suffix_of,
    torchrun_rank,
    warnings_as_notes,
)
from gpupro.constraints.kinds import Budget, Constraint, Quota
from gpupro.core.devices import explaining_shortages, resolve_device
from gpupro.core.effort import Effort
from gpupro.core.errors import InputError
from gpupro.core.flags import refuse
from gpupro.core.progress import quiet
from gpupro.core.ranks import LostRankError, Ranks, cause_of, ranks_of
from gpupro.loading.build import Loaded, load_file
from gpupro.loading.options import DataOptions
from gpupro.loading.points import points_for
from gpupro.loading.second_tables import ItemColumn, Naming
from gpupro.objectives.facts import plain_of, targets_of, travel_of
from gpupro.objectives.siting.places import Places
from gpupro.reporting.baselines import time_left
from gpupro.reporting.service import places_of

R = TypeVar("R", bound=Request)

_SEARCH_SHARE = 0.9  # The rest of a time limit is kept for the baselines.


@dataclass(frozen=True)
class Launch:
    chosen: torch.device | None  # --device or torchrun has chosen it.
    group: "dist.ProcessGroup | None" = None

    @property
    def device(self) -> torch.device:
        """For a job that may gain from a GPU. Asking starts CUDA."""
        return self.chosen or resolve_device(None)

    @property
    def small_device(self) -> torch.device:
        """For a job that would be done before CUDA and Triton have started."""
        return self.chosen or torch.device("cpu")

    @property
    def ranks(self) -> Ranks:
        return ranks_of(self.group, self.small_device)


@contextmanager
def launched(wanted: str | None) -> Iterator[Launch]:
    if torchrun_rank() is None:
        yield Launch(None if wanted is None else resolve_device(wanted))
        return
    # No rank may fall back on the CPU by itself, since all need the same back end.
    device = resolve_device(wanted or ("cuda" if torch.cuda.is_available() else "cpu"))
    if device.type == "cuda":
        device = _own_gpu(wanted)
        torch.cuda.set_device(device)
    try:
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
    except RuntimeError as error:
        raise LostRankError(f"the ranks could not reach each other ({cause_of(error)})") from error
    try:
        yield Launch(device, dist.group.WORLD)
    finally:
        dist.destroy_process_group()


def _own_gpu(wanted: str | None) -> torch.device:
    if wanted not in (None, "cuda"):
        raise InputError(f"each rank takes its own GPU, so pass --device cuda, not {wanted}")
    index, count = int(os.environ["LOCAL_RANK"]), torch.cuda.device_count()
    if index >= count:
        raise InputError(
            f"each rank needs its own GPU: pass --nproc-per-node {count}, or --device cpu"
        )
    return torch.device("cuda", index)


def dispatch(run: Callable[[R, Launch], int], request: R) -> int:
    is_quiet = isinstance(request, LongRequest) and request.quiet
    bars = quiet() if is_quiet or not is_spokesman() else nullcontext()
    try:
        with warnings_as_notes(), bars, explaining_shortages(), launched(request.device) as launch:
            # The summary has that figure, unless a time limit leaves it out.
            if not isinstance(request, FileRequest) or request.running.time_limit is None:
                warnings.filterwarnings("ignore", "on fresh cascades")
            return run(request, launch)
    except LostRankError as error:
        print_error(f"{error}. No result was written")
        return Exit.FAILED


@dataclass
class Job:
    """A command's objective, with the limits on its picks and on its time."""

    problem: Loaded
    limits: dict[str, Any]  # The library's keywords `include`, `exclude` and `constraints`.
    effort: Effort  # --time-limit counts from when the objective began to be built.

    @classmethod
    def of(cls, request: FileRequest, launch: Launch, inherited: DataOptions, seed: int) -> Self:
        """The request's own options and seed override the `inherited` and `seed`."""
        options, running = request.constraints, request.running
        problem = load_file(
            request.file,
            request.data,
            inherited=inherited,
            limits=options.item_columns,
            seed=seed if running.seed is None else running.seed,
            device=launch.chosen,
            memory=running.memory,
            group=launch.group,
        )
        labels, rules = problem.f.labels, list[Constraint]()
        with launch.ranks.together():
            if options.budget is not None:
                rules.append(Budget(problem.columns["costs"].series(labels), options.budget))
            if options.groups is not None:
                rules += _quotas(problem.columns["groups"], labels, options)
            limits: dict[str, Any] = {"constraints": rules or None}
            limits["include"] = problem.named(options.include, "include")
            limits["exclude"] = problem.named(options.exclude, "exclude")
        seconds = math.inf if running.time_limit is None else running.time_limit
        return cls(
            problem, limits, Effort(deadline=problem.build_started + seconds, ranks=launch.ranks)
        )

    def keywords(self) -> dict[str, Any]:
        """For a search that starts now."""
        seconds = time_left(self.effort, _SEARCH_SHARE)
        return {**self.limits, **self.problem.threat.keywords, "time_limit": seconds}


def _quotas(column: ItemColumn, labels: list[Any], options: ConstraintOptions) -> list[Quota]:
    """An item that a second table lists with several groups is in each of them."""
    members = column.members(labels)
    limits = []
    for given in (options.at_least, options.at_most):
        limits.append(given if isinstance(given, dict) else dict.fromkeys(members, given))
        for group in limits[-1].keys() - members.keys():
            raise InputError(
                f"{column.source} has no item in the group {group!r}: "
                f"groups look like {next(iter(members))!r}"
            )
    return [
        Quota(items, limits[0].get(group) or 0, limits[1].get(group), name=group)
        for group, items in members.items()
    ]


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
