"""`bappi audit status`."""

import math
from argparse import Namespace

from bappi.arrays import as_number
from bappi.audits.status import AuditStatus, audit_status
from bappi.cli.gates import Gate, Standing
from bappi.cli.output import Output, result_fields
from bappi.cli.pages.contents import page_of
from bappi.study.planning import LEAST_PILOT


def run(arguments: Namespace) -> Output:
    gate = Gate.read(arguments)
    if arguments.width is not None:
        as_number("--width", arguments.width, above=0)
    status = audit_status(arguments.audit, prior=None)
    result = status.result
    plan = Output("", {}) if arguments.width is None else _plan(status, arguments.width)
    page = None
    if result is not None and arguments.report is not None:
        notes = [*status.progress, *plan.text.splitlines()]
        options = {**status.options, "seed": status.seed, "as_sample": "yes" if status.as_sample else None}
        page = page_of(result, prior=status.options["prior"], options=options, notes=notes)
    report = Output(
        text=f"{status.summary()}\n{plan.text}".rstrip(),
        fields={**_fields(status), **plan.fields},
        page=page,
    )
    if not gate.is_set:
        return report
    return gate.applied(report, Standing(*status.interval) if result is None else Standing.of(result))


def _fields(status: AuditStatus) -> dict[str, object]:
    lower, upper = status.interval
    before_labels = {"n": 0, "lower": lower, "upper": upper, "estimate": None}
    return {
        **(before_labels if status.result is None else result_fields(status.result)),
        "item_count": status.item_count,
        "seed": status.seed,
        "waiting": status.waiting,
        "gaps": status.gaps,
        "held_up_by": status.held_up_by,
        "corrections": [correction._asdict() for correction in status.corrections],
    }


def _plan(status: AuditStatus, width: float) -> Output:
    lower, upper = status.interval
    if upper - lower <= width:
        return Output(f"The width is at most {width:g} already.", {"more_labels": 0})
    if status.n < LEAST_PILOT:
        text = f"It takes {LEAST_PILOT} labels in use to tell how many a width of {width:g} needs."
        return Output(text, {"more_labels": None})
    more = status.more_labels_for(width)
    fields = {"more_labels": more.labels, "more_labels_range": [more.least, more.most]}
    if math.isinf(more.labels):
        return Output(f"A width of {width:g} is probably out of reach with this table's items.", fields)
    most = "more than the table has" if math.isinf(more.most) else f"{more.most:,.0f}"
    likely = f"likely {more.least:,.0f} to {most}"
    return Output(f"A width of {width:g} needs about {more.labels:,.0f} more labels ({likely}).", fields)
