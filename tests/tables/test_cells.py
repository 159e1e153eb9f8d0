import numpy as np
import pytest

from bappi.tables.chunks import CHUNK_ROWS


def column(*cells):
    return "note,y\n" + "".join(f'x,"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["PASS", " failed", ""], {}, [1, 0, np.nan]),
        (["Pass.", "**FAIL**"], {}, [1, 0]),
        (["０．９５", "５"], {}, [0.95, 5]),
        (["Correct", "incorrect"], {}, [1, 0]),
        (["Y", "n", "1"], {}, [1, 0, 1]),
        (["pass", "partial", "fail"], {"values": {"partial": 0.5}}, [1, 0.5, 0]),
        (["None", "Mild"], {"values": {"none": 0, "mild": 1}}, [0, 1]),
        (["-999.0", "3", "?"], {"missing": ["-999", "?"]}, [np.nan, 3, np.nan]),
        (["-999", "3"], {"missing": ["-999"]}, [np.nan, 3]),
        (["7%", "99.9 %", "0", "-1e1%"], {}, [0.07, 0.999, 0, -0.1]),
        (["12,5\xa0%", "3%"], {}, [0.125, 0.03]),
        (["$1,234.50", "-$3", "($2.00)", "$-1", "4"], {}, [1234.5, -3, -2, -1, 4]),
        (["1.234,50 €", "€3"], {}, [1234.5, 3]),
        (["5 USD", "USD 6"], {}, [5, 6]),
    ],
)
def test_spellings(cells, options, expected, read):
    np.testing.assert_array_equal(read(column(*cells), "y", **options), expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["$1", "€2"], {}, "row 3.*one currency"),
        (["95%", "95"], {}, "row 3.*with and without %"),
        (["95"] * CHUNK_ROWS + ["95%"], {}, "with and without %"),
        (["95%"] * CHUNK_ROWS + ["95"], {}, "with and without %"),
        (["0.9", "failed"], {}, "row 3.*missing="),
        (["yes", "failed"], {}, "row 3.*values="),
        (["mild", "None"], {"values": {"mild": 1}}, "Put none in values= or in missing="),
        (["$1,234"], {}, "decimal="),
        (["1", "y"], {"values": {"y": 1}, "missing": ["Y"]}, "both"),
        (["10²"], {}, "not a number"),
        (["1", "..."], {}, "missing="),
        (["(5)"], {}, "not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unclear_cells_are_refused(cells, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(column(*cells), "y", **options)
