"""A report's parts, and the HTML file that holds them. It has no script, and loads nothing."""

import base64
import io
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from bappi.messages import VERSION, option, typed
from bappi.results.summaries import element, escaped, table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; overflow-wrap: anywhere;
  max-width: 46rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; }
h1 { font-size: clamp(1.2rem, 5vw, 1.6rem); line-height: 1.25; }
h2 { font-size: 1.15rem; margin: 2rem 0 0.5rem; }
.answer, .warnings { border-left: 4px solid #2166ac; background: #eef4fa; padding: 0.1rem 1rem; }
.warnings { border-color: #c76b00; background: #fff5e6; }
figure { max-width: 36rem; margin: 1rem auto; }
figcaption { text-align: center; font-weight: 500; }
img { display: block; width: 100%; }
table { border-collapse: collapse; table-layout: fixed; width: 100%; margin: 1rem 0; font-size: 0.92rem; }
th, td { border-top: 1px solid #d9dee5; padding: 0.3rem 0.6rem 0.3rem 0; vertical-align: top; }
th { font-weight: 500; color: #4a5563; width: 42%; }
pre { white-space: pre-wrap; background: #f3f4f6; padding: 0.75rem; font-size: 0.85rem; }
"""


class Picture(NamedTuple):
    description: str
    # Draws on a new figure. It is called only if the page is written.
    draw: Callable[[], Any]
    # Names go here and not in the drawing, since the browser can wrap them and has fonts for any script.
    caption: str = ""


class Section(NamedTuple):
    heading: str
    text: str
    pictures: Sequence[Picture] = ()
    # Those of a table above the pictures, each with a title and a text.
    rows: Sequence[tuple[str, str]] = ()


class Page(NamedTuple):
    title: str
    # The answer in words, a paragraph for each entry.
    answers: Sequence[str]
    sections: Sequence[Section]
    # The summary, as HTML.
    figures: str
    # The options in effect, by their names in Python.
    options: Mapping[str, object]
    verdict: str | None = None
    is_census: bool = False


def write_page(
    path: str | os.PathLike[str], page: Page, warnings: Sequence[str], command: str | None
) -> None:
    answers = [element("p", answer) for answer in page.answers]
    if warnings:
        count = "the warning" if len(warnings) == 1 else f"the {len(warnings)} warnings"
        answers.insert(0, f"<p>{element('b', f'Read {count} below before you act on this.')}</p>")
    if page.verdict is not None:
        answers.insert(0, f"<p>{element('b', page.verdict)}</p>")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", page.title),
        f"<style>{_STYLE}</style>\n</head>\n<body>",
        element("h1", page.title),
        _box("answer", answers),
        element("h2", "Warnings"),
        _box("warnings", [element("p", each) for each in warnings]) if warnings else element("p", "None."),
    ]
    for section in page.sections:
        lines += [element("h2", section.heading), element("p", section.text)]
        lines += [table("", section.rows)] if section.rows else []
        lines += map(_image, section.pictures)
    lines += [
        element("h2", "The figures"),
        page.figures,
        element("h2", "To reproduce this"),
        element("p", f"With bappi {VERSION} and the same data:"),
        *([] if command is None else [element("pre", command)]),
        table("Options in effect", _flag_rows(page.options)),
        "</body>\n</html>\n",
    ]
    with open(path, "w", encoding="utf-8") as file:
        file.write("\n".join(lines))


def _box(kind: str, paragraphs: Sequence[str]) -> str:
    return "\n".join([f'<div class="{kind}">', *paragraphs, "</div>"])


def _flag_rows(options: Mapping[str, object]) -> list[tuple[str, str]]:
    given = {name: value for name, value in options.items() if value is not None}
    return [
        (option(name), value if isinstance(value, str) else typed(value)) for name, value in given.items()
    ]


def _image(picture: Picture) -> str:
    svg = io.BytesIO()
    picture.draw().figure.savefig(svg, format="svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    caption = element("figcaption", picture.caption) if picture.caption else ""
    return f'<figure>{caption}<img alt="{escaped(picture.description)}" src="{source}"></figure>'
