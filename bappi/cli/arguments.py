"""The commands and their flags. Only the standard library loads here, so that help is instant."""

import argparse
import csv
from typing import Any, NoReturn

from bappi import __version__

SHARED_OPTIONS = (
    "alpha",
    "method",
    "formulas",
    "t_star",
    "start",
    "delta",
    "resolution",
    "at",
    "pool_star",
    "shape",
)
_REGRESSIONS = {"ols": "least-squares", "logistic": "logistic", "poisson": "Poisson"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bappi: error: {' '.join(message.split())} (see {self.prog} --help)\n")


def names(text: str) -> list[str]:
    """Comma-separated column names; a name that holds a comma goes in double quotes."""
    found = [name.strip() for name in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])]
    if not found or not all(found):
        raise argparse.ArgumentTypeError("give column names separated by commas, none of them empty")
    return found


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def resolution(text: str) -> float | str:
    return text if text == "auto" else float(text)


def seed(text: str) -> int:
    if int(text) < 0:
        raise ValueError
    return int(text)


def delimiter(text: str) -> str:
    character = "\t" if text in ("tab", "\\t") else text
    if len(character) != 1:
        raise argparse.ArgumentTypeError("give one character, or 'tab'")
    return character


def _add_file(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="a table, or - for standard input; rows with an empty label are the pool"
    )
    group = command.add_argument_group("reading")
    group.add_argument("--unlabeled", metavar="FILE", help="a further table of predictions for the pool")
    group.add_argument(
        "--shuffle",
        metavar="SEED",
        type=seed,
        help="put the labelled rows of a finished table in random order",
    )
    group.add_argument(
        "--delimiter",
        metavar="CHAR",
        type=delimiter,
        help="the field separator, or 'tab' (default: detected)",
    )
    group.add_argument(
        "--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark, . or , (default: detected)"
    )
    group.add_argument("--encoding", metavar="NAME", help="the text encoding (default: detected)")
    group.add_argument(
        "--sheet", metavar="NAME", help="the sheet of an xlsx file (default: the one with the columns)"
    )


def _add_one_column(command: argparse.ArgumentParser, *, required: bool = True) -> None:
    command.add_argument("--label", metavar="COL", required=required, help="the column of true labels")
    command.add_argument(
        "--prediction", metavar="COL", help="the column of predictions; without it, labels alone are used"
    )


def _add_several_columns(command: argparse.ArgumentParser, *, required: bool = True) -> None:
    command.add_argument(
        "--labels", metavar="A,B", type=names, required=required, help="the columns of true labels"
    )
    command.add_argument(
        "--predictions", metavar="C,D", type=names, help="their predictions, in the same order"
    )
    command.add_argument("--shape", choices=("ellipsoid", "ball"), help="default: ellipsoid")


def _add_level(group: Any) -> None:
    group.add_argument("--alpha", type=float, help="the error rate over the whole sequence (default: 0.1)")
    group.add_argument(
        "--t-star", metavar="N", type=float, help="the label count to be tightest at (default: 500)"
    )


def _add_inference(command: argparse.ArgumentParser, *, of_means: bool) -> None:
    group = command.add_argument_group("inference")
    prior = group.add_mutually_exclusive_group()
    prior.add_argument(
        "--prior", metavar="SPEC", help="a prior on the standardised bias, such as 'robust()' (default: none)"
    )
    prior.add_argument("--prior-file", metavar="FILE", help="the prior as a TOML or JSON mapping")
    _add_level(group)
    group.add_argument("--method", choices=("ppi++", "ppi", "classical"), help="default: ppi++")
    group.add_argument("--formulas", choices=("refined", "paper"), help="default: refined")
    group.add_argument(
        "--start", metavar="N", type=int, help="bounds are infinite before this many labels (default: 40)"
    )
    group.add_argument(
        "--delta", type=float, help="the pool's share of alpha, for --formulas paper (default: alpha/10)"
    )
    group.add_argument(
        "--resolution", metavar="SIZE", type=resolution, help="the size of one disagreement (default: auto)"
    )
    if of_means:
        group.add_argument(
            "--pool-star",
            metavar="N",
            type=float,
            help="the pool size to tune for (default: its size at start)",
        )


def _add_output(command: argparse.ArgumentParser, *, path: bool = True, plot: bool = True) -> None:
    group = command.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON instead of the summary")
    if plot:
        group.add_argument(
            "--plot", metavar="FILE", help="save a plot, as PNG, PDF or SVG by the file's name"
        )
    if path:
        group.add_argument("--output", metavar="FILE", help="save every look as CSV")
        group.add_argument("--at", metavar="N,N", type=numbers, help="the label counts to report")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bappi", description="Intervals from many predictions and few labels, valid after every label."
    )
    parser.add_argument("--version", action="version", version=f"bappi {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")

    estimands = {
        "mean": "a confidence sequence for a mean",
        "region": "a region sequence for several means",
        "quantile": "a confidence sequence for a quantile",
        **{
            name: f"confidence sequences for {kind} regression coefficients"
            for name, kind in _REGRESSIONS.items()
        },
    }
    for name, purpose in estimands.items():
        command = add(name, purpose)
        _add_file(command)
        (_add_several_columns if name == "region" else _add_one_column)(command)
        if name == "quantile":
            command.add_argument(
                "--q", "-q", type=float, default=0.5, help="the quantile's level (default: 0.5)"
            )
        if name in _REGRESSIONS:
            command.add_argument(
                "--covariates", metavar="A,B", type=names, required=True, help="the covariates' columns"
            )
            command.add_argument("--no-intercept", action="store_true", help="do not add a column of ones")
        _add_inference(command, of_means=name in ("mean", "region"))
        _add_output(command)
    _add_monitor(add("monitor", "add a file's rows to a saved state and print the interval"))
    _add_prior(add("prior", "show what priors mean: density, engine and bias profile"))
    return parser


def _add_monitor(command: argparse.ArgumentParser) -> None:
    command.epilog = (
        "Exit codes: 0 go on, 10 --stop-width reached, 11 --null excluded, 12 both, 1 error, 2 bad usage."
    )
    command.add_argument(
        "state", metavar="STATE", help="the state file; the first run creates it and fixes the options"
    )
    _add_file(command)
    _add_one_column(command, required=False)
    _add_several_columns(command, required=False)
    command.add_argument(
        "--stop-width",
        metavar="WIDTH",
        type=float,
        help="exit with 10 once the interval is no wider than this",
    )
    command.add_argument(
        "--null", metavar="VALUE", type=numbers, help="exit with 11 once this value has been excluded"
    )
    command.add_argument(
        "--again", action="store_true", help="count the rows even if they match an earlier file's"
    )
    _add_inference(command, of_means=True)
    _add_output(command, path=False, plot=False)


def _add_prior(command: argparse.ArgumentParser) -> None:
    command.add_argument("specs", metavar="SPEC", nargs="*", help="a prior, such as 'StudentT(2, 0, 0.05)'")
    command.add_argument("--prior-file", metavar="FILE", help="a further prior, as a TOML or JSON mapping")
    command.add_argument(
        "--n", metavar="N,N", type=numbers, default=[100, 500], help="label counts (default: 100,500)"
    )
    _add_level(command)
    _add_output(command, path=False)
