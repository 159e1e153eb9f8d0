"""Runs a command, and turns errors and warnings into single lines on standard error."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bappi.cli.arguments import COMMANDS, build_parser, names_in_messages
from bappi.cli.output import Output
from bappi.cli.targets import check_targets
from bappi.messages import BappiWarning, naming_flags

if TYPE_CHECKING:
    pass


def _say(kind: str, message: object) -> None:
    print(f"bappi: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _write_report(path: str, report: "Output", warnings_given: Sequence[str], argv: Sequence[str]) -> None:
    from bappi.cli.pages.page import write_page  # Needs NumPy, which the help does not.

    if report.page is None:
        raise ValueError("there is no result to put in --report yet. Add labels first.")
    with warnings.catch_warnings(action="ignore"):  # Such as of a glyph that the plots' font lacks.
        write_page(path, report.page, warnings_given, argv)


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    arguments = build_parser().parse_args(argv)
    # Imported only now, because every command needs JAX and the help does not.
    command = importlib.import_module(f"bappi.cli.{COMMANDS[arguments.command].module}")
    try:
        check_targets(arguments)
        with naming_flags(names_in_messages(vars(arguments))), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BappiWarning)
            # These are about styles and extensions that would be lost in writing, and we only read.
            warnings.filterwarnings("ignore", module="openpyxl")
            report = command.run(arguments)
        warnings_given = list(dict.fromkeys(str(each.message) for each in caught))
        for caution in warnings_given:
            _say("warning", caution)
        if getattr(arguments, "report", None) is not None:
            _write_report(arguments.report, report, warnings_given, argv)
        print(report.as_json(warnings_given) if arguments.json else report.as_text(sys.stdout.encoding))
    except BrokenPipeError:
        return 141  # The reader, such as head, has gone; shells expect silence and this code.
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}. Check the path." if error.filename else error)
        return 1
    except (ValueError, TypeError) as error:
        _say("error", error)
        return 1
    except MemoryError:
        _say("error", "the data do not fit in memory. Use fewer rows or columns, or a larger machine.")
        return 1
    except KeyboardInterrupt:
        return 130
    return report.exit_code
