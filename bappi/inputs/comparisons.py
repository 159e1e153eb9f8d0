"""What a comparison of systems and one of groups share: their options, their limits and their warnings."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bappi.inputs.label_range import LabelRange
from bappi.inputs.options import ASYMPTOTIC_OPTIONS, DEFAULTS, Options
from bappi.messages import collecting_warnings, option, warn

MOST_MEANS = 100
_MOST_INTERVALS = 2**25


@dataclass(frozen=True)
class ComparisonOptions:
    """The options for the family of all means, and for that of all differences."""

    means: Options
    differences: Options
    label_range: LabelRange | None

    @classmethod
    def read(cls, arguments: Mapping[str, Any]) -> "ComparisonOptions":
        means = Options.read(arguments)
        with collecting_warnings():  # They would repeat those of the means.
            differences = Options.read({**arguments, "prior": arguments["difference_prior"]})
        means.check_dimension(None)
        differences.check_dimension(None)
        if arguments["bounds"] is None:
            return cls(means, differences, None)
        for name in ASYMPTOTIC_OPTIONS:
            if arguments[name] != DEFAULTS[name]:
                raise ValueError(f"{name} cannot go with bounds, which need no approximation. Leave it out.")
        return cls(means, differences, LabelRange.read(arguments["bounds"]))

    def split(self, count: int, method: str) -> "ComparisonOptions":
        """The options for one of `count` means, and for one of their differences."""
        if not 2 <= count <= MOST_MEANS:
            raise ValueError(
                f"A comparison takes from 2 to {MOST_MEANS} systems or groups, but there are {count:,}. "
                + (
                    f"For one mean, use {option('mean_cs')}."
                    if count < 2
                    else "Compare fewer, or merge some."
                )
            )
        means = replace(self.means, method=method).with_share(1 / count)
        differences = replace(self.differences, method=method).with_share(1 / math.comb(count, 2))
        return ComparisonOptions(means, differences, self.label_range)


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
