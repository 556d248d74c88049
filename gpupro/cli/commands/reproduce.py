"""gpupro reproduce"""

from pathlib import Path

from gpupro.cli import terminal
from gpupro.cli.launch import Launch
from gpupro.cli.requests import ReproduceRequest
from gpupro.cli.terminal import Exit
from gpupro.experiments.figure import reproduce


def run(request: ReproduceRequest, launch: Launch) -> int:
    try:
        reproduce(request.out, certify=request.certify, panels=request.panels, device=launch.device)
    except KeyboardInterrupt:
        kept = f"Finished panels are kept in {request.out}"
        terminal.note(f"interrupted. {kept}: run again to go on")
        return Exit.INTERRUPTED
    folder = Path(request.out)
    terminal.say(f"Wrote {folder / 'figure2.png'} and {folder / 'figure2.csv'}.")
    return Exit.OK
