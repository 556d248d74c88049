import inspect
import subprocess
import sys
from operator import attrgetter

import pytest
import torch

import gpupro
from gpupro.cli.options import ALGORITHMS, AlgorithmOptions, library_name
from gpupro.cli.parser import COMMANDS, parse
from gpupro.experiments import comparison
from gpupro.loading.objectives import KEYWORDS, OBJECTIVES, users_of
from gpupro.loading.options import DEFAULTS, DataOptions

SELECT = "select absent.txt -k 3 --tau 1"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("select absent.txt -k 3", "--tau"),
        ("select absent.txt -k 3 --tau 3", "tau must be less than k"),
        ("select absent.txt -k 2.5 --tau 1", "whole number"),
        ("select absent.txt -k 3 --tau -1", "0 or more"),
        (f"{SELECT} --algo pro", "unrecognized"),
        (f"{SELECT} --algorithm best", "one of auto, pro"),
        (f"{SELECT} --eta 2", "--eta has no effect on --algorithm auto: it is for pro"),
        (f"{SELECT} --algorithm pro --epsilon 0.1", "--epsilon has no effect"),
        (f"{SELECT} --algorithm greedy --subroutine greedy", "--subroutine has no effect"),
        (f"{SELECT} --adversary greedy", "--adversary has no effect"),
        (f"{SELECT} --algorithm pro --adversary greedy --time-limit 1", "--time-limit has no"),
        (f"{SELECT} --metric dot", "it is for --objective facility-location"),
        (f"{SELECT} --objective exemplar --directed", "--directed has no effect on exemplar"),
        (f"{SELECT} --objective facility_location --gamma 2", "without --metric rbf"),
        (f"{SELECT} --objective facility-location --metric precomputed --targets 2", "--targets"),
        (f"{SELECT} --objective influence --probability 2", "from 0 to 1"),
        (f"{SELECT} --objective influence --probability 1 --weight-column 3", "--probability has"),
        (f"{SELECT} --undirected --reverse", "--reverse has no effect"),
        (f"{SELECT} --time-limit nan", "finite"),
        (f"{SELECT} --memory lots", "not a memory size"),
        (f"{SELECT} --device tpu", "not a device"),
        (f'{SELECT} --include "a', "quoted as in a CSV file"),
        (f"{SELECT} --output nowhere/r.json", "does not exist"),
        (f"{SELECT} --output r.txt", "must end in .json or .csv"),
        (f"{SELECT} --plot .", "folder"),
        ("attack absent.txt --tau 1", "--items --selection"),
        ("attack absent.txt --tau 2 --items a,b", "tau must be less than k"),
        ("attack absent.txt --tau 0 --items a,b --harden 1", "--harden has no effect with --tau 0"),
        (f"{SELECT} --title Plan", "without --report"),
        (f"{SELECT} --costs fee", "without --budget"),
        (f"{SELECT} --max-premium 5% --algorithm pro", "it is for auto"),
        ("select absent.txt --tau 1 --keep 9 --max-premium 5%", "--max-premium has no effect"),
        (f"{SELECT} --objective influence --model lt", "or linear_threshold"),
        ("tradeoff absent.txt --tau 1", "-k is required"),
        ("compare absent.txt -k 5-3 --tau 1", "must ascend"),
        ("compare absent.txt -k 2 3 --tau 3 4", "tau must be less than k"),
        ("reproduce --out d --panels z", "one of a, b"),
    ],
)
def test_a_cheap_mistake_is_named_before_the_file_is_read(refused, line, cause):
    assert cause in refused(line)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (SELECT, "absent.txt"),
        ("select hubs.txt -k 10 --tau 1", "more than the 9 items"),
        ("select hubs.txt -k 3 --tau 2 --algorithm pro", "The largest tau that fits is 1"),
        ("select hubs.txt -k 3 --tau 1 --center rows", "--center has no effect on domset"),
        ("select hubs.txt -k 3 --tau 1 --reverse", "pass --directed too"),
        ("select points.npy -k 3 --tau 1 --reverse", "--reverse has no effect on exemplar"),
        ("select points.npy -k 3 --tau 1 --memory 100", "memory budget"),
        ("select hubs.txt -k 3 --tau 1 --include 007", "no item is labelled '007'"),
        ("select hubs.txt -k 3 --tau 1 --include 1 --exclude 1", "both included and excluded"),
        ("attack hubs.txt --tau 1 --items 1,2,1", "more than once"),
    ],
)
def test_a_mistake_that_depends_on_the_file_is_named(refused, line, cause):
    assert cause in refused(line)


def test_cuda_is_refused_where_there_is_none(refused, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert "CUDA is not available" in refused(f"{SELECT} --device cuda")


@pytest.mark.parametrize(
    "command", ["demo", "select", "attack", "tradeoff", "compare", "reproduce", "doctor"]
)
def test_every_command_has_help(run, command):
    assert command in run("--help").out
    assert "--device" in run(f"{command} --help").out


def test_version(run):
    assert run("--version").out == f"gpupro {gpupro.__version__}\n"


def test_help_and_usage_errors_do_not_import_torch():
    lines = ["--help", "--version", "select", "select a -k 1 --tau 1", f"{SELECT} --eta 2"]
    script = (
        "import sys; from gpupro.cli import main\n"
        f"assert [main(line.split()) for line in {lines}] == [0, 0, 2, 2, 2]\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def defaults_of(function):
    return {name: p.default for name, p in inspect.signature(function).parameters.items()}


def test_the_flags_match_the_librarys_algorithms():
    assert set(map(library_name, ALGORITHMS)) == set(comparison.ALGORITHMS)
    for name, offered in ALGORITHMS.items():
        defaults = defaults_of(comparison.ALGORITHMS[library_name(name)])
        own = {key: defaults[key] for key in AlgorithmOptions.names() if key in defaults}
        if "subroutine" in own:
            own["subroutine"] = own["subroutine"].__name__
        assert offered == own


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_settings_match_the_librarys_constructors(objective):
    for constructor in OBJECTIVES[objective].constructors.values():
        defaults = defaults_of(attrgetter(constructor.name)(gpupro))
        assert constructor.is_seeded == ("seed" in defaults)
        # The file settles the metric, and the model the probability.
        for name in set(constructor.settings) - {"metric", "probability"}:
            assert getattr(DEFAULTS, name) == defaults[KEYWORDS.get(name, name)]


def test_every_flag_of_the_data_has_an_objective_that_uses_it():
    assert [name for name in DataOptions.names() if not users_of(name)] == ["objective"]


def test_the_help_of_select_leads_with_examples_that_parse(run):
    text = run("select --help").out
    assert text.index("examples:") < text.index("what most jobs need:") < text.index("--encoding")
    for _, arguments in COMMANDS["select"].examples:
        assert f"gpupro select {arguments}" in text
        assert parse(["select", *arguments.split()])[1].tau > 0


def test_a_share_may_be_a_percentage():
    line = "select x.csv -k 2 --tau 0 --failure 5% --gap 2%"
    _, request = parse(line.split())
    assert (request.data.failure, request.search.gap) == (0.05, 0.02)


def test_a_budget_with_a_currency_is_told_how_to_write_it(refused):
    assert "as in 5000" in refused("select x.csv --tau 1 --costs fee --budget $5,000")
