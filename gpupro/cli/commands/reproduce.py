"""gpupro reproduce"""

from argparse import Namespace
from pathlib import Path

from gpupro.cli import terminal
from gpupro.cli.launch import Launch
from gpupro.cli.terminal import Exit
from gpupro.experiments.figure import reproduce


def run(args: Namespace, launch: Launch) -> int:
    try:
        reproduce(args.out, certify=args.certify, panels=args.panels, device=launch.device)
    except KeyboardInterrupt:
        terminal.note(f"interrupted. Finished panels are kept in {args.out}: run again to go on")
        return Exit.INTERRUPTED
    terminal.say(f"Wrote {Path(args.out, 'figure2.png')} and {Path(args.out, 'figure2.csv')}.")
    return Exit.OK
