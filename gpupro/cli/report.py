"""The end of `select` and `attack`: certify the selection, draw it, save it and print it."""

from gpupro.cli import terminal
from gpupro.cli.files import PICTURES, suffix_of, write_atomically
from gpupro.cli.findings import Findings
from gpupro.cli.rows import to_rows
from gpupro.cli.saved import to_csv, to_json
from gpupro.cli.summary import summary
from gpupro.cli.terminal import Exit

RESULT_SUFFIXES = {
    "output": (".json", ".csv"),
    "rows": (".csv", ".xlsx", ".parquet"),
    "plot": PICTURES,
}


def report(findings: Findings) -> Exit:
    wanted = findings.request.result
    files: dict[str, bytes] = {}
    try:
        if not findings.interrupted:
            findings.complete()
            files = _files(findings)
    except KeyboardInterrupt:
        findings.interrupted = True
    try:
        for name, content in files.items():
            write_atomically(name, content)
    finally:  # a full disk must not cost the result, nor a closed pipe the files
        terminal.say(*(to_json(findings).split("\n") if wanted.json else summary(findings)))
    if not findings.interrupted:
        return Exit.OK
    terminal.note(f"interrupted{', so no file was written' if wanted.files else ''}")
    return Exit.INTERRUPTED


def _files(findings: Findings) -> dict[str, bytes]:
    wanted, files = findings.request.result, {}
    if wanted.output:
        is_json = suffix_of(wanted.output) == ".json"
        files[wanted.output] = f"{to_json(findings)}\n".encode() if is_json else to_csv(findings)
    if wanted.rows:
        files[wanted.rows] = to_rows(findings, suffix_of(wanted.rows))
    if wanted.plot:
        from gpupro.cli.pictures import draw_findings  # matplotlib is slow to import

        files[wanted.plot] = draw_findings(findings, suffix_of(wanted.plot))
    return files
