"""Progress on standard error. Rich is configured to parse no markup or emoji codes."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

lazy from rich import progress
lazy from rich.console import Console
lazy from rich.live import Live
lazy from rich.spinner import Spinner
lazy from rich.text import Text

from skrecip._runtime._text import escape_text


def track_progress[Item](
    items: Iterable[Item], total: int, description: str, *, shown: bool
) -> Iterator[Item]:
    """Yield the items, with a progress bar if `shown` is true."""
    if not shown:
        yield from items
        return
    console = _make_console()
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        transient=console.is_terminal,
        redirect_stdout=False,  # or results printed meanwhile would go to standard error
    ) as bar:
        # Not by bar.track, whose update thread can keep an interrupted program from exiting.
        task = bar.add_task(escape_text(description), total=total)
        for item in items:
            yield item
            bar.advance(task)


def show_spinner(description: str, *, shown: bool) -> AbstractContextManager[object]:
    """Show a spinner during the block, if `shown` is true."""
    if not shown:
        return nullcontext()
    spinner = Spinner("dots", Text(escape_text(description)), style="status.spinner")
    return Live(
        spinner,
        console=_make_console(),
        refresh_per_second=12,
        transient=True,
        redirect_stdout=False,
    )


def _make_console() -> Console:
    return Console(stderr=True, markup=False, emoji=False, highlight=False)
