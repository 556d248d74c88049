"""The end of `select` and `attack`: certify the selection, draw it, save it and print it."""

from gpupro.cli import terminal
from gpupro.cli.files import PICTURES, suffix_of, write_atomically, writing
from gpupro.cli.findings import Findings
from gpupro.cli.rows import to_rows
from gpupro.cli.saved import to_csv, to_json
from gpupro.cli.summary import summary
from gpupro.cli.terminal import Exit
from gpupro.core.errors import InputError

RESULT_SUFFIXES = {
    "output": (".json", ".csv"),
    "rows": (".csv", ".xlsx", ".parquet", ".geojson"),
    "plot": PICTURES,
    "report": (".html", ".htm"),
}


def deliver(findings: Findings) -> Exit:
    """A file that cannot be written costs neither the printed result nor the other files."""
    wanted = findings.request.result
    contents: dict[str, bytes] = {}
    failures: list[InputError] = []
    try:
        if not findings.interrupted:
            findings.complete()
            contents = _contents(findings, failures)
    except KeyboardInterrupt:
        findings.interrupted = True
    for name, content in contents.items():  # first, so that a closed pipe does not cost them
        try:
            write_atomically(name, content)
        except InputError as error:
            failures.append(error)
    terminal.say(*(to_json(findings).split("\n") if wanted.json else summary(findings)))
    for failure in failures:
        terminal.error(str(failure))
    if findings.interrupted:
        terminal.note(f"interrupted{', so no file was written' if wanted.files else ''}")
        return Exit.INTERRUPTED
    return Exit.MISTAKE if failures else Exit.OK


def _contents(findings: Findings, failures: list[InputError]) -> dict[str, bytes]:
    """By name, the files that could be made. The others' errors are added to `failures`."""
    contents = {}
    for option, name in findings.request.result.files.items():
        try:
            with writing(name):  # a workbook is put together in temporary files
                contents[name] = _content(findings, option, suffix_of(name))
        except InputError as error:
            failures.append(error)
    return contents


def _content(findings: Findings, option: str, suffix: str) -> bytes:
    if option == "output":
        return f"{to_json(findings)}\n".encode() if suffix == ".json" else to_csv(findings)
    if option == "rows":
        return to_rows(findings, suffix)
    from gpupro.cli import pictures  # matplotlib is slow to import

    if option == "report":
        return pictures.report_of(findings)
    return pictures.draw_findings(findings, suffix)
