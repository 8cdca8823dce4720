"""Progress on standard error: bars on a terminal, and plain lines in a log."""

import time

import rich.progress
from rich.console import Console

_LOG_INTERVAL = 30.0  # s


class Progress:
    def __init__(self, show: bool) -> None:
        self.state: dict[str, str | int] = {}
        self._console = Console(stderr=True, quiet=not show, highlight=False, markup=False, soft_wrap=True)
        self._live = show and (self._console.is_terminal or self._console.is_jupyter)
        self._bars = rich.progress.Progress(
            rich.progress.TextColumn("{task.description:<10}"),
            rich.progress.BarColumn(),
            rich.progress.TaskProgressColumn(),
            rich.progress.TimeElapsedColumn(),
            rich.progress.TimeRemainingColumn(),
            console=self._console,
        )
        self._tasks: dict[str, rich.progress.TaskID] = {}
        self._logged = 0.0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._tasks:
            self._bars.stop()

    def update(self, stage: str, done: int, total: int) -> None:
        self.state = {"stage": stage, "done": done, "total": total}
        if total == 0:
            return
        if self._live:
            if stage not in self._tasks:
                self._bars.start()
                self._tasks[stage] = self._bars.add_task(stage)
            self._bars.update(self._tasks[stage], completed=done, total=total)
        elif done in (0, total) or time.monotonic() - self._logged > _LOG_INTERVAL:
            self._logged = time.monotonic()
            self.log(f"{stage}: {done:,} of {total:,} done")

    def log(self, message: str) -> None:
        self._console.print(f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime())} {message}")
