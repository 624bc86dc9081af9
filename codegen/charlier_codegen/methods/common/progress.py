"""Shows the progress of a long derivation on a terminal, and nothing anywhere else."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

# A bar for anything shorter would only flicker.
QUIET_SECONDS = 0.5


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yields the items, with a progress bar once they have taken long enough to notice."""
    start = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - start > QUIET_SECONDS and sys.stderr is not None and sys.stderr.isatty():
            yield from _with_bar(items, done, description)
            return
        yield item


def _with_bar(items: Sequence[Item], done: int, description: str) -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=len(items), completed=done)
        for item in items[done:]:
            yield item
            bar.advance(task)
