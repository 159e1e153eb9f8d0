"""Writes api.md from the docstrings. Run it after changing a public signature: python docs/make_api.py"""

import inspect
import textwrap
from pathlib import Path

import bappi

HEAD = """# API reference

These names are the public interface, and programs that use them keep working in later releases. Every other
module and name is internal. The options that estimands share are in [Estimands](estimands.md#options).
`python docs/make_api.py` writes this page from the docstrings.
"""


def call(name, function):
    signature = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    parts = [
        each.replace(default=Name(each.default.__name__)) if inspect.isfunction(each.default) else each
        for each in parameters
    ]
    return f"{name}{inspect.Signature(parts)}"


class Name(str):
    __repr__ = str.__str__


def entry(name, value):
    yield f"\n### `{name}`\n"
    if name not in ("BappiWarning", "ConfidenceSequence", "RegionSequence"):
        yield f"```text\n{textwrap.fill(call(name, value), 100, subsequent_indent='    ')}\n```\n"
    yield inspect.getdoc(value)
    if inspect.isclass(value):
        yield from members(value)


def members(kind):
    public = [name for name in vars(kind) if not name.startswith("_")]
    for index, name in enumerate(name for name in public if is_member(getattr(kind, name), kind, name)):
        member = getattr(kind, name)
        title = name if isinstance(member, property) else call(name, member)
        yield "\n" * (index == 0) + f"- `{title}`: {' '.join(inspect.getdoc(member).split())}"


def is_member(member, kind, name):
    return name not in getattr(kind, "__dataclass_fields__", ()) and (
        callable(member) or isinstance(member, property)
    )


def page():
    lines = [HEAD, "## bappi"]
    for name in bappi.__all__:
        if not inspect.ismodule(value := getattr(bappi, name)):
            lines += entry(name, value)
        if name == "marginal":
            lines += members(type(bappi.marginal("gaussian()")))
    for module in (bappi.priors, bappi.study):
        lines.append(f"\n## {module.__name__}")
        for name in module.__all__:
            lines += entry(f"{module.__name__.removeprefix('bappi.')}.{name}", getattr(module, name))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
