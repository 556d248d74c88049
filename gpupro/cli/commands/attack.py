"""gpupro attack"""

import math
from argparse import Namespace

from gpupro._checks import removal_count
from gpupro._display import format_value
from gpupro._results import Selection
from gpupro.cli import terminal
from gpupro.cli.files import check_outputs
from gpupro.cli.findings import Findings
from gpupro.cli.launch import Launch
from gpupro.cli.options import DATA_OPTIONS, INPUT_FILES, picked
from gpupro.cli.problem import load_problem
from gpupro.cli.report import RESULT_SUFFIXES, report
from gpupro.cli.saved import Saved, read_saved
from gpupro.cli.summary import as_flags
from gpupro.objectives.facts import labels_of, sample_of

_SAME_VALUE = 1e-5  # relative; devices and releases may round differently


def run(args: Namespace, launch: Launch) -> int:
    with launch.ranks.together():
        saved = _prepare(args)
    problem = load_problem(
        args, launch, saved.options, saved.seed if args.seed is None else args.seed
    )
    f, items = problem.f, problem.indices(saved.selected)
    selection = Selection(
        items,
        labels_of(f, items),
        float(f(items)),
        algorithm="given",
        sample=sample_of(f),
        _units=f.units,
    )
    if saved.value is not None and not math.isclose(
        saved.value, selection.value, rel_tol=_SAME_VALUE
    ):
        terminal.note(
            f"note: these items were worth {format_value(saved.value)} when saved and are worth "
            f"{format_value(selection.value)} now, so the data or the options differ"
        )
    options = {"adversary": args.adversary, "time_limit": args.time_limit}
    return report(Findings(problem, selection, args.tau, options), args)


def _prepare(args: Namespace) -> Saved:
    """All that can go wrong before FILE is read."""
    saved = Saved(args.items, {}, 0, None) if args.items else read_saved(args.selection)
    removal_count(args.tau, len(saved.selected))
    check_outputs(
        args, RESULT_SUFFIXES, args.selection, *picked(saved.options, INPUT_FILES).values()
    )
    if saved.options:
        stored = saved.options | {"seed": saved.seed}
        given = picked(vars(args), DATA_OPTIONS if args.seed is None else [*DATA_OPTIONS, "seed"])
        changed = [name for name, value in given.items() if value != stored.get(name)]
        overrides = f"; your flags override {', '.join(changed)}" if changed else ""
        terminal.note(f"note: reusing {as_flags(stored)} from {args.selection}{overrides}")
    return saved
