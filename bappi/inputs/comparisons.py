"""What a comparison of systems and one of groups share: their options, their limits and their warnings."""

import contextlib
import math
from collections.abc import Iterator

from bappi.inputs.options import Options
from bappi.marginals.marginal import PriorLike
from bappi.messages import collecting_warnings, option, warn

MOST_MEANS = 100
_MOST_INTERVALS = 2**25


def member_options(
    options: Options, difference_prior: PriorLike | None, count: int
) -> tuple[Options, Options]:
    """The options for one of `count` means, and for one of their differences. Each set shares alpha."""
    if not 2 <= count <= MOST_MEANS:
        raise ValueError(
            f"A comparison takes from 2 to {MOST_MEANS} systems or groups, but there are {count:,}. "
            + (f"For one mean, use {option('mean_cs')}." if count < 2 else "Compare fewer, or merge some.")
        )
    for_differences = options.with_prior(difference_prior)
    options.check_dimension(None)
    for_differences.check_dimension(None)
    return options.with_share(1 / count), for_differences.with_share(1 / math.comb(count, 2))


def check_interval_count(count: int) -> None:
    if count > _MOST_INTERVALS:
        raise ValueError(
            f"The comparison would hold {count:,} intervals, past the limit of {_MOST_INTERVALS:,}. Ask for "
            f"fewer looks with {option('at', ...)}."
        )


class WarningsByKind:
    """Gathers the warnings of many sequences, to issue each kind once with the names that it concerns."""

    def __init__(self) -> None:
        self._by_kind: dict[str, tuple[str, list[str]]] = {}

    @contextlib.contextmanager
    def about(self, title: str) -> Iterator[None]:
        """An error, too, gets the name of the sequence that it concerns."""
        with collecting_warnings() as notices:
            try:
                yield
            except ValueError as error:
                raise ValueError(f"In the {title}: {error}") from None
        for kind, text in notices:
            self._by_kind.setdefault(kind, (text, []))[1].append(title)

    def issue(self) -> None:
        for kind, (text, titles) in self._by_kind.items():
            others = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
            warn(kind, f"In the {titles[0]}{others}: {text}")
