"""What a spreadsheet does to the text in a CSV file, and how to keep it from doing so.

Audits store what `bare` and `form_of` give, so changing either needs a new version of the format.
"""

import re
from decimal import ROUND_DOWN, Context, Decimal

# Where the list separator is not a comma, a spreadsheet starts new cells inside our quoted ones.
_BEFORE_A_FORMULA = re.compile(r"""(?:^|(?<=[;\t\n]))(?='*[ "]*[=+\-@])""")
_GUARDS = re.compile(r"""^'+|(?<=[;\t\n])'+(?=[ "]*[=+\-@])""")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_ENDINGS = "uary|ruary|ch|il|e|y|ust|t|tember|ober|ember"
# Dates, times, fractions, percentages and amounts of money.
_FORMATTED = re.compile(rf"(?:[\d\-/.,:%$€£() tz]|[ap]m|(?:{_MONTHS})(?:{_ENDINGS})?){{2,40}}")
# One quick test clears most IDs.
_MAY_HAVE_A_FORM = re.compile(rf"{_NUMBER.pattern}|true|false|{_FORMATTED.pattern}", re.IGNORECASE)
# Wider than the forms, which are stored and so cannot grow: any exponent, length, currency or script.
_NUMERIC = re.compile(r"(?=\W*\d)[\d\W]+(?:e[+-]?\d+\W*| [ap])?", re.IGNORECASE)
_DIGITS_OR_MONTH = re.compile(rf"[0-9]+|{_MONTHS}")
# A spreadsheet keeps 15 digits of a number, and saves it as 1.23457E+11 if it has more than 11.
_KEPT_DIGITS = 15
_CUTTING_OFF = Context(prec=_KEPT_DIGITS, rounding=ROUND_DOWN)
_MOST_SHORT_DIGITS = 11


def inert(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return text
    return _BEFORE_A_FORMULA.sub("'", _with_plain_line_ends(text))


def guarded(item_id: str) -> str:
    """An ID that a spreadsheet takes for text, whatever it looks like."""
    text = inert(item_id)
    return text if text.startswith("'") else f"'{text}"


def bare(item_id: str) -> str:
    """An ID without the apostrophes that `inert` and `guarded` add, and that a spreadsheet may drop."""
    text = _with_plain_line_ends(item_id)
    return _GUARDS.sub("", text) if "'" in text else text


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def is_short_digits(text: str) -> bool:
    """Whether a spreadsheet does nothing to this ID but drop leading zeros."""
    return text.isdigit() and len(text) <= _MOST_SHORT_DIGITS and text.isascii()


def with_leading_zeros(text: str) -> list[str]:
    """The short IDs that become this text when they lose their leading zeros."""
    if not is_short_digits(text) or text != str(int(text)):
        return []
    return [text.zfill(length) for length in range(len(text) + 1, _MOST_SHORT_DIGITS + 1)]


def form_of(text: str) -> str | None:
    """What is left of an ID that a spreadsheet would change, such as 100000 of 1e5.

    Other IDs have no form, and nor have short digits, which `with_leading_zeros` finds.
    """
    if text.isdigit() and text.isascii():
        digits = text.lstrip("0") or "0"
        return None if is_short_digits(text) else digits[:_KEPT_DIGITS].ljust(len(digits), "0")
    if not _MAY_HAVE_A_FORM.fullmatch(text):
        return None
    if _NUMBER.fullmatch(text):
        return _cut_off(Decimal(text.replace(",", ".")))
    lower = text.lower()
    if lower in ("true", "false"):
        return lower
    parts = [part.lstrip("0") or "0" for part in _DIGITS_OR_MONTH.findall(lower)]
    # MARCH1 comes back as 1-Mar.
    months_first = sorted(parts, key=str.isdigit)
    return "parts " + " ".join(months_first) if len(parts) > 1 else None


def _cut_off(number: Decimal) -> str:
    return f"{number.normalize(_CUTTING_OFF):f}"


def is_changed(text: str) -> bool:
    """Whether a spreadsheet may change this ID in a way that cannot be undone."""
    if is_short_digits(text):
        return False
    return _NUMERIC.fullmatch(text) is not None or is_formatted(text) or form_of(text) is not None


def is_formatted(text: str) -> bool:
    """Whether a text looks like a date, a time or an amount."""
    return _FORMATTED.fullmatch(text.lower()) is not None and not text[0].isalpha()


def forms_arriving_as(text: str) -> list[str]:
    """The forms of the IDs that a spreadsheet may have turned into this text."""
    if not _NUMBER.fullmatch(text):
        return list(filter(None, [form_of(text)]))
    written = text.replace(",", ".")
    number = Decimal(written)
    if written != _cut_off(number):
        return []  # No spreadsheet writes a number this way.
    # Some spreadsheets round a long number up, where others cut it off.
    return [written, _cut_off(number.next_toward(0, _CUTTING_OFF))]
