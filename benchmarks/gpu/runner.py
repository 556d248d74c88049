"""Running a stage in a process of its own, since an illegal access ends a process's use of CUDA."""

import multiprocessing
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any

from gpupro.experiments.diagnosis import WrongAnswerError

# The server imports torch once, and never starts CUDA, so its forks are quick and safe.
PROCESSES = multiprocessing.get_context("forkserver")

Figures = dict[str, Any]
Task = tuple[str, Callable[[], Figures | None]]  # a row's name, and the work that fills it


class SkippedError(Exception):
    """A task does not apply to this device."""


@dataclass(frozen=True)
class Stage:
    name: str
    tasks: Callable[[], Iterable[Task]]  # the same ones each time. It is pickled
    is_timed: bool = False  # if so, nothing runs beside it


@dataclass
class Row:
    stage: str
    name: str
    outcome: str  # ok, skipped, wrong, crashed or out of time
    detail: str = ""
    figures: Figures = field(default_factory=dict)

    @property
    def has_failed(self) -> bool:
        return self.outcome not in ("ok", "skipped")


def rows_of(stage: Stage, row_seconds: float, deadline: float) -> Iterator[Row]:
    """After a task crashes or overruns `row_seconds`, a new process goes on with the next."""
    done = 0
    while time.monotonic() < deadline:
        reader, writer = PROCESSES.Pipe(duplex=False)
        process = PROCESSES.Process(target=_work, args=(stage, done, writer))
        process.start()
        writer.close()
        running = None
        try:
            while reader.poll(max(0, min(row_seconds, deadline - time.monotonic()))):
                message = reader.recv()
                if message is None:
                    return
                if isinstance(message, str):
                    running = message
                elif message.outcome == "crashed":
                    outcome, detail = message.outcome, message.detail
                    break
                else:
                    yield message
                    done, running = done + 1, None
            else:
                outcome, detail = "out of time", "stopped"
        except EOFError:
            process.join(row_seconds)
            outcome, detail = "crashed", f"the process ended with status {process.exitcode}"
        finally:
            process.kill()
            process.join()
            reader.close()
        yield Row(stage.name, running or "the rest", outcome, detail)
        if running is None:  # no task is to blame, so another process would fail in the same way
            return
        done += 1
    yield Row(stage.name, "the rest", "out of time", "not started")


def _work(stage: Stage, done: int, parent: Connection) -> None:
    """Sends each task's name and then its row, and None at the end."""
    try:
        for name, work in islice(stage.tasks(), done, None):
            parent.send(name)
            try:
                row = Row(stage.name, name, "ok", figures=work() or {})
            except SkippedError as reason:
                row = Row(stage.name, name, "skipped", str(reason))
            except WrongAnswerError as fault:
                row = Row(stage.name, name, "wrong", str(fault))
            parent.send(row)
    except Exception as error:
        traceback.print_exc()
        parent.send(Row(stage.name, "", "crashed", f"{type(error).__name__}: {error}"))
    else:
        parent.send(None)
