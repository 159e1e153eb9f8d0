"""Progress bars, which show on a terminal once the work has taken a while."""

import importlib
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import tqdm

Item = TypeVar("Item")

QUIET_SECONDS = 2.0


def progress_bar(
    title: str, total: int, *, unit: str, shown: bool | None = None, in_notebooks: bool = False
) -> "tqdm.tqdm":
    """A bar to update by hand. `shown` forces it on or off."""
    # tqdm.auto warns in a notebook that lacks widgets, so it is used only where a bar is expected there.
    module = importlib.import_module("tqdm.auto" if in_notebooks else "tqdm")
    return module.tqdm(
        desc=title,
        total=total,
        unit=unit,
        unit_scale=unit == "B",
        leave=False,
        disable=None if shown is None else not shown,
        delay=0 if shown else QUIET_SECONDS,
    )


def progress(title: str, items: Collection[Item]) -> Iterator[Item]:
    """The items, with a bar on a terminal once they have taken a while."""
    pairs = progress_towards(title, enumerate(items, start=1), len(items), lambda pair: pair[0])
    return (item for _, item in pairs)


def progress_towards(
    title: str, items: Iterable[Item], total: int, reached: Callable[[Item], int]
) -> Iterator[Item]:
    """As `progress`, for items that are made one by one. `reached` says how far an item gets."""
    # tqdm's own delay would not do: even a hidden bar costs more than a monitor's whole update.
    show_at = time.monotonic() + QUIET_SECONDS
    remaining = iter(items)
    for item in remaining:
        yield item
        if time.monotonic() >= show_at and sys.stderr is not None and sys.stderr.isatty():
            break
    else:
        return
    with progress_bar(title, total, unit="it", shown=True) as bar:
        bar.update(reached(item))
        for item in remaining:
            yield item
            bar.update(reached(item) - bar.n)
