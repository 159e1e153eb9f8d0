"""The text syntax for priors, translated to the mapping form. Nothing here evaluates the text."""

import ast
import itertools
import math
import re

from bappi.distributions.spec.families import FAMILIES, signature
from bappi.messages import suggestion

MAX_LENGTH = 1_000_000
MAX_NESTING = 32
MAX_TERMS = 500

_NAMES = {"inf": math.inf, "Inf": math.inf}
# Python's parser warns of an escape, and of a number that runs into a keyword. No spec holds either.
_PARSER_WARNS = re.compile(r"\\|\b\d[\w.]{0,40}?(and|else|for|i[fns]|not|or)")
_EXAMPLE = "Write it like 'StudentT(2, 0, 0.05)' or '0.8*Normal(0, 0.02) + 0.2*Cauchy(0, 1)'."


def check_family(family: object) -> str:
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(f"The prior family {family!r:.60} is unknown. {suggestion(family, FAMILIES)}")
    return family


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"The prior is nested past the limit of {MAX_NESTING} levels. Flatten it.")


def to_mapping(text: str) -> dict[str, object]:
    """The mapping form of a prior's text."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"The prior's text has {len(text):,} characters, past the length limit of {MAX_LENGTH:,}. "
            "Build a prior this large in Python."
        )
    steps = ((character in "([{") - (character in ")]}") for character in text)
    check_nesting(max(itertools.accumulate(steps), default=0))
    line = " ".join(each.partition("#")[0] for each in text.splitlines()).strip()
    if stray := _PARSER_WARNS.search(line):
        raise ValueError(
            f"The prior cannot be read at {stray.group()!r:.40}. A spec is never run as code. {_EXAMPLE}"
        )
    try:
        tree = ast.parse(line, mode="eval")
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", error)
        raise ValueError(f"The prior {text!r:.80} cannot be read: {cause}. {_EXAMPLE}") from None
    except (RecursionError, MemoryError):
        raise ValueError("The prior chains more operators than the limit on nesting allows.") from None
    return _prior(tree.body)


def _refuse(node: ast.AST) -> ValueError:
    return ValueError(
        f"The prior holds an expression ({type(node).__name__}) at character "
        f"{getattr(node, 'col_offset', 0) + 1} that is not allowed. A spec is never run as code: "
        f"it takes only family names, numbers, lists and weighted sums. {_EXAMPLE}"
    )


def _prior(node: ast.expr) -> dict[str, object]:
    if isinstance(node, ast.BinOp):
        return {"mixture": _terms(node)}
    if isinstance(node, ast.Name):
        return {"family": check_family(node.id)}
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return _call(check_family(node.func.id), node)
    raise _refuse(node)


def _call(family: str, node: ast.Call) -> dict[str, object]:
    parameters = signature(family).parameters.values()
    positional = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
    if len(node.args) > len(positional):
        raise ValueError(
            f"{family} takes at most {len(positional)} unnamed arguments, but got {len(node.args)}. "
            f"Its arguments are: {', '.join(signature(family).parameters) or 'none'}."
        )
    spec: dict[str, object] = {"family": family}
    spec.update(zip(positional, map(_value, node.args), strict=False))
    for keyword in node.keywords:
        if keyword.arg is None:
            raise _refuse(keyword)
        if keyword.arg in spec:
            raise ValueError(f"{family} got {keyword.arg!r} twice. Give it once.")
        spec[keyword.arg] = _value(keyword.value)
    return spec


def _terms(node: ast.expr) -> list[dict[str, object]]:
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        terms.append(node.right)
        node = node.left
        if len(terms) >= MAX_TERMS:
            raise ValueError(
                f"The prior sums more terms than the limit of {MAX_TERMS}. Use MixtureSameFamily."
            )
    return [_weighted(term) for term in (node, *reversed(terms))]


def _weighted(term: ast.expr) -> dict[str, object]:
    if isinstance(term, ast.Call):
        raise ValueError(f"Every term of a mixture needs a weight. {_EXAMPLE}")
    if not isinstance(term, ast.BinOp) or not isinstance(term.op, ast.Mult):
        raise _refuse(term)
    weight, component = (
        (term.right, term.left) if isinstance(term.left, ast.Call) else (term.left, term.right)
    )
    return {**_prior(component), "weight": _number(weight)}


def _value(node: ast.expr) -> object:
    if isinstance(node, ast.List | ast.Tuple):
        return [_value(item) for item in node.elts]
    if isinstance(node, ast.Call | ast.BinOp):
        return _prior(node)
    if isinstance(node, ast.Constant) and node.value is None:
        return None
    return _number(node)


def _number(node: ast.expr) -> float:
    sign = 1
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        sign = -1 if isinstance(node.op, ast.USub) else 1
        node = node.operand
    if isinstance(node, ast.Name) and node.id in _NAMES:
        return sign * _NAMES[node.id]
    if (
        isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and not isinstance(node.value, bool)
    ):
        return sign * node.value
    raise _refuse(node)
