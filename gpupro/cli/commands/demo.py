"""gpupro demo"""

import networkx as nx

import gpupro
from gpupro.cli import terminal
from gpupro.cli.launch import Launch
from gpupro.cli.requests import Request
from gpupro.cli.summary import laid_out
from gpupro.cli.terminal import Exit
from gpupro.core.display import format_share
from gpupro.core.flags import listing

_K, _TAU = 8, 2


def run(request: Request, launch: Launch) -> int:
    f = gpupro.DomSet(nx.les_miserables_graph(), device=launch.small_device)
    terminal.say(
        f"Pick {_K} of the {f.n} characters of Les Miserables to tell the news to all they meet.",
        f"Then the {_TAU} picks that you can least spare drop out. How many still hear it?",
    )
    greedy, robust = gpupro.greedy(f, _K), gpupro.select(f, _K, _TAU)
    for name, selection in (("Greedy", greedy), ("Robust", robust)):
        attack = gpupro.optimal_adversary(f, selection, _TAU)
        outcome = (
            f"They reach {selection.value:.0f}. Without {' and '.join(attack.labels)}, "
            f"the proved worst case, they reach {attack.value:.0f}."
        )
        terminal.say("", *laid_out([(name, listing(selection.labels)), ("", outcome)]))
    why = (
        "Greedy never covers anyone twice if it can help it, so nobody stands in for a lost pick. "
        "The robust picks give up a little reach to back each other up."
    )
    share = f"keep at least {format_share(robust.certified_ratio or 0)} of"
    certificate = (
        f"No {_K} characters are sure to reach more than {robust.upper_bound:.0f}, so the robust "
        f"picks {'are' if robust.optimal else share} the best possible."
    )
    advice = f"gpupro select FILE -k {_K} --tau {_TAU}"
    terminal.say("", *laid_out([("Why", why), ("Certificate", certificate), ("Your data", advice)]))
    return Exit.OK
