"""From flags to the library's arguments: columns, options and the prior."""

import json
import tomllib
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from bappi.arrays import Array
from bappi.cli.arguments import SHARED_OPTIONS, flag_for
from bappi.distributions.spec.build import parse_prior
from bappi.distributions.spec.text import MAX_LENGTH
from bappi.inputs.option_table import APPROXIMATION
from bappi.messages import naming_flags
from bappi.tables.blocks import Columns
from bappi.tables.chunks import ReadOptions
from bappi.tables.encodings import encodings
from bappi.tables.header import folded
from bappi.tables.reading import TableReader

if TYPE_CHECKING:
    import pandas
    from numpyro.distributions import Distribution

# Keyword arguments for the library, each of the type that its parameter takes.
Keywords: TypeAlias = dict[str, Any]

_MAX_PRIOR_FILE_BYTES = 16 * MAX_LENGTH
_CONFLICTS = (
    ("bounds", ("cluster", "weight"), "needs independent rows with equal chances"),
    ("population", ("cluster", "weight"), "needs single rows drawn with equal chances"),
    ("bounds", (*APPROXIMATION.defaults, "pool_star"), "has no approximation to tune"),
    ("bounds", ("labels", "shape"), "is for one mean"),
)


def read_prior_file(path: str) -> "Distribution":
    with open(path, "rb") as file:
        content = file.read(_MAX_PRIOR_FILE_BYTES + 1)
    title = f"--prior-file {path}"
    if len(content) > _MAX_PRIOR_FILE_BYTES:
        raise ValueError(f"{title} is past the length limit of {_MAX_PRIOR_FILE_BYTES:,} bytes for a prior.")
    text = content.decode(encodings(content, None)[0], errors="replace")
    is_json = text.lstrip().startswith(("{", '"')) or path.lower().endswith(".json")
    try:
        spec = json.loads(text) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise ValueError(f"{title} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    except RecursionError:
        raise ValueError(f"{title} is nested past the limit for a prior. Flatten it.") from None
    is_wrapped = isinstance(spec, dict) and set(spec) - {"warnings"} == {"prior"}
    return _parsed(spec["prior"] if is_wrapped else spec, title)


def prior_from(text: str, flag: str = "--prior") -> "Distribution | None":
    return None if folded(text) == "none" else _parsed(text, flag)


def _parsed(spec: str | dict[str, object], title: str) -> "Distribution":
    try:
        with naming_flags(None):  # A spec has Python's syntax, keywords included.
            return parse_prior(spec)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{title}: {error}") from None


def options_from(arguments: Namespace) -> Keywords:
    """The options that were given. The library's own defaults serve for the rest."""
    options = {
        name: value for name in SHARED_OPTIONS if (value := getattr(arguments, name, None)) is not None
    }
    if arguments.prior_file is not None:
        options["prior"] = read_prior_file(arguments.prior_file)
    elif arguments.prior is not None:
        options["prior"] = prior_from(arguments.prior)
    return options | _guarantee_options(arguments)


def _guarantee_options(arguments: Namespace) -> Keywords:
    """`bounds` if it was given, once the flags that cannot go with it or with a population are refused."""
    given = {name for name, value in vars(arguments).items() if value is not None and value is not False}
    for one, others, reason in _CONFLICTS:
        if one in given and (clash := next((other for other in others if other in given), None)):
            flag = flag_for(clash)
            raise ValueError(f"{flag} cannot go with --{one}, which {reason}. Leave one of them out.")
    if "bounds" not in given:
        return {}
    low, high = arguments.bounds
    if not low < high:
        raise ValueError(f"--bounds is {low:g} {high:g}. Give the least label first, and then the greatest.")
    return {"bounds": (low, high)}


def columns_from(arguments: Namespace) -> Columns:
    def role(name: str) -> list[str]:
        one = getattr(arguments, name, None)
        several = getattr(arguments, name + "s", None)
        if one is not None and several is not None:
            raise ValueError(
                f"--{name} and --{name}s were both given. Use --{name} for one mean, --{name}s for several."
            )
        return several or ([] if one is None else [one])

    columns = Columns(
        labels=role("label"),
        predictions=role("prediction"),
        covariates=getattr(arguments, "covariates", []),
        id=arguments.id,
        weight=getattr(arguments, "weight", None),
        cluster=getattr(arguments, "cluster", None),
        group=getattr(arguments, "by", None),
    )
    if columns.labels and columns.predictions and len(columns.labels) != len(columns.predictions):
        raise ValueError(
            f"there are {len(columns.labels)} label columns but {len(columns.predictions)} prediction "
            "columns. Name one prediction in --predictions for each label."
        )
    for name in getattr(arguments, "categorical", ()):
        if folded(name) not in map(folded, columns.covariates):
            raise ValueError(f"--categorical names {name!r}, which is not in --covariates. Add it there.")
    return columns


def check_method(columns: Columns, options: Keywords) -> None:
    if not columns.predictions and options.get("method", "classical") != "classical":
        raise ValueError(
            f"--method {options['method']} needs predictions. Name their column with --prediction."
        )


def read_options(arguments: Namespace) -> ReadOptions:
    values: dict[str, float] = {}
    for word, value in arguments.values:
        if values.setdefault(folded(word), value) != value:
            raise ValueError(f"--values gives {word!r} two numbers. Keep one.")
    return ReadOptions(
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        sheet=arguments.sheet,
        values=values,
        missing=arguments.missing,
        missing_prediction=arguments.missing_prediction,
        categorical=getattr(arguments, "categorical", ()),
        no_totals=arguments.no_totals,
    )


def reader_for(arguments: Namespace, options: Keywords) -> TableReader:
    return TableReader(replace(read_options(arguments), bounds=options.get("bounds")))


def filled_fields(reader: TableReader) -> dict[str, object]:
    """Say how many predictions `--missing-prediction` filled in, and return that for the JSON."""
    reader.warn_of_filled()
    return {} if reader.options.missing_prediction is None else {"filled_predictions": reader.filled}


def named(values: Array, names: Sequence[str]) -> "pandas.DataFrame":
    """A data frame, which is how column names reach a result."""
    import pandas

    return pandas.DataFrame(values, columns=list(names))
