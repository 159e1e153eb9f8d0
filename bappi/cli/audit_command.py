"""`bappi audit start`, `next` and `add`. `status` has a module of its own."""

import shlex
from argparse import Namespace

from bappi.audits.adding import Receipt, add_labels
from bappi.audits.settings import Inference, Settings
from bappi.audits.starting import start_audit
from bappi.audits.todo import next_items
from bappi.cli import audit_status
from bappi.cli.loading import (
    check_method,
    columns_from,
    filled_fields,
    options_from,
    read_options,
)
from bappi.cli.output import Output
from bappi.inputs.options import Options
from bappi.tables.ids import listed
from bappi.tables.reading import TableReader
from bappi.tables.sources import opened


def run(arguments: Namespace) -> Output:
    steps = {"start": _start, "next": _next, "add": _add, "status": audit_status.run}
    return steps[arguments.step](arguments)


def _start(arguments: Namespace) -> Output:
    if arguments.population and arguments.as_sample:
        raise ValueError("--population and --as-sample ask for different means. Keep one.")
    options = options_from(arguments)
    columns = columns_from(arguments)
    check_method(columns, options)
    inference = Inference.of(
        Options.given(**options), as_sample=arguments.as_sample, has_predictions=bool(columns.predictions)
    )
    reader = TableReader(read_options(arguments))
    with opened(arguments.file) as source:
        settings = start_audit(
            arguments.audit, source, reader, columns, inference, seed=arguments.seed, hide=arguments.hide
        )
    fields = {
        "item_count": settings.item_count,
        "seed": settings.seed,
        "shown_columns": settings.other_columns,
        "label_column": settings.label_column,
    }
    return Output(_started_text(arguments.audit, settings), fields | filled_fields(reader))


def _started_text(path: str, settings: Settings) -> str:
    shown = [settings.id_column, *settings.other_columns]
    return (
        f"Started {path} with {settings.item_count:,} items, in the random order of seed {settings.seed}.\n"
        f"The labeller will see {listed(shown)}. Get the first items with:\n"
        f"  bappi audit next {shlex.quote(path)} --output todo.csv"
    )


def _next(arguments: Namespace) -> Output:
    output = None if arguments.output == "-" else arguments.output
    todo = next_items(arguments.audit, arguments.count, label_column=arguments.label, output=output)
    fields = {"count": len(todo.rows), "ids": todo.ids, "label_column": todo.header[-1], "output": output}
    if output is None:
        items = [dict(zip(todo.header, row, strict=True)) for row in todo.rows]
        return Output(todo.as_csv().removesuffix("\n"), fields | {"items": items})
    if not todo.rows:
        return Output(f"Every item has a label, so {output} holds only a header.", fields)
    return Output(f"Wrote {len(todo.rows):,} item(s) to {output}. Fill in {todo.header[-1]!r}.", fields)


def _add(arguments: Namespace) -> Output:
    with opened(arguments.file) as source:
        receipt = add_labels(
            arguments.audit,
            source,
            read_options(arguments),
            id_column=arguments.id,
            label_column=arguments.label,
            correct=arguments.correct,
            exact_ids=arguments.exact_ids,
        )
    fields = {
        "new_labels": receipt.new,
        "repeated_labels": receipt.repeated,
        "corrected_labels": receipt.corrected,
        "blank_rows": receipt.blank,
        "n": receipt.n,
        "waiting": receipt.waiting,
    }
    return Output(_added_text(receipt), fields)


def _added_text(receipt: Receipt) -> str:
    others = {"corrected": receipt.corrected, "known already": receipt.repeated, "left blank": receipt.blank}
    remarks = "".join(f", {count:,} {what}" for what, count in others.items() if count)
    waiting = f", and {receipt.waiting:,} wait for earlier items" if receipt.waiting else ""
    return f"{receipt.new:,} new label(s){remarks}. The interval now uses {receipt.n:,}{waiting}."
