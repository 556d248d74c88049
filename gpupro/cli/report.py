"""The end of `select` and `attack`: certify the selection, draw it, save it and print it."""

from argparse import Namespace

from gpupro.cli import terminal
from gpupro.cli.files import suffix_of, write_atomically
from gpupro.cli.findings import Findings
from gpupro.cli.rows import to_rows
from gpupro.cli.saved import to_csv, to_json
from gpupro.cli.summary import summary
from gpupro.cli.terminal import Exit

RESULT_SUFFIXES = (".json", ".csv")


def report(findings: Findings, args: Namespace) -> Exit:
    files: dict[str, bytes] = {}
    try:
        if not findings.interrupted:
            findings.complete()
            files = _files(findings, args)
    except KeyboardInterrupt:
        findings.interrupted = True
    try:
        for name, content in files.items():
            write_atomically(name, content)
    finally:  # a full disk must not cost the result, nor a closed pipe the files
        terminal.say(*(to_json(findings).split("\n") if args.json else summary(findings)))
    if not findings.interrupted:
        return Exit.OK
    has_files = args.output or args.rows or args.plot
    terminal.note(f"interrupted{', so no file was written' if has_files else ''}")
    return Exit.INTERRUPTED


def _files(findings: Findings, args: Namespace) -> dict[str, bytes]:
    files = {}
    if args.output:
        is_json = suffix_of(args.output) == ".json"
        files[args.output] = f"{to_json(findings)}\n".encode() if is_json else to_csv(findings)
    if args.rows:
        files[args.rows] = to_rows(findings, suffix_of(args.rows))
    if args.plot:
        from gpupro.cli.pictures import draw_findings  # matplotlib is slow to import

        files[args.plot] = draw_findings(findings, suffix_of(args.plot))
    return files
