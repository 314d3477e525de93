"""What the user sees on standard error: log lines, warnings, errors and progress."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_log = logging.getLogger("beamcube")


def complain(message: str, exit_code: int) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return exit_code


@contextmanager
def narrating() -> Iterator[None]:
    """Show the library's log and warnings as plain lines, and its progress as a bar if we can."""
    handler, level = _Narrator(), _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    finally:
        handler.end_bar()
        _log.removeHandler(handler)
        _log.setLevel(level)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _log.warning("%s", message)


class _Narrator(logging.Handler):
    """A record with `extra={"progress": (done, total)}` moves the bar on a terminal."""

    bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "progress") and sys.stderr.isatty():
            self.advance(*record.progress)
        else:
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)

    def advance(self, done: int, total: int) -> None:
        if self.bar is None:
            from rich import console, progress

            columns = *progress.Progress.get_default_columns()[1:], progress.MofNCompleteColumn()
            # No refreshing thread: a process with threads cannot safely fork its workers.
            terminal = console.Console(stderr=True)
            self.bar = progress.Progress(*columns, console=terminal, auto_refresh=False)
            self.bar.add_task("", total=total)
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], completed=done, refresh=True)
        if done == total:
            self.end_bar()

    def end_bar(self) -> None:
        if self.bar is not None:
            self.bar.stop()
            self.bar = None
