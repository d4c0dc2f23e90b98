"""Recognises files that are not tables in text, so that a refusal can name their format."""

import re
from pathlib import Path

from harness.utils.errors import InputError

_ARRAYS = "load it in Python and pass the arrays, or save it as CSV"
_DECOMPRESS = "decompress it first"
_BINARY = [  # how the file begins, what it is, and what to do
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a workbook or archive", "save it as CSV or TOML"),
    (
        rb"PAR1(?![\t-\r -~]{8})",
        "a Parquet file",
        "convert it: pandas.read_parquet(...).to_csv(...)",
    ),
    (rb"ARROW1\0", "a Feather or Arrow file", "convert it: pandas.read_feather(...).to_csv(...)"),
    (rb"\x89HDF", "an HDF5 file", f"{_ARRAYS} (for a Minari dataset, give its folder)"),
    (rb"\x93NUMPY", "a NumPy array", _ARRAYS),
    (rb"\x80[\x02-\x05]", "a pickle", _ARRAYS),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _ARRAYS),
    (rb"SQLite format 3\0", "an SQLite database", "export the table as CSV"),
    (rb"#ROSBAG V|\x89MCAP", "a ROS bag or MCAP file", "export the topics as CSV"),
    (rb"\x1f\x8b", "compressed with gzip", _DECOMPRESS),
    (rb"BZh\d1AY&SY", "compressed with bzip2", _DECOMPRESS),
    (rb"\xfd7zXZ", "compressed with xz", _DECOMPRESS),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _DECOMPRESS),
]
_JSON_BEGINS = re.compile(r"""\s*(\{\s*["']|\[\s*[\[{"\d-])""")
_TWO_JSON_LINES = re.compile(r"""(\s*\{\s*["'].*\n){2}""")
_MARKUP_BEGINS = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def refuse_binary(path: Path, content: bytes) -> None:
    for beginning, kind, advice in _BINARY:
        if re.match(beginning, content):
            raise InputError(f"{path} is {kind}, not text; {advice}")


def refuse_unless_table(path: Path, text: str) -> None:
    # A table may have one line of JSON above its header, so the beginning alone does not tell.
    is_json = _JSON_BEGINS.match(text) and text[-1000:].rstrip().endswith(("]", "}"))
    if is_json or _TWO_JSON_LINES.match(text):
        raise InputError(
            f"{path} is JSON or JSON Lines, and only CSV files are read; convert it: "
            "pandas.read_json(...).to_csv(...), with lines=True if each line is a record"
        )
    if _MARKUP_BEGINS.match(text):
        raise InputError(f"{path} is XML or HTML, and only CSV files are read; save it as CSV")
    if "\0" in text[:1000]:
        raise InputError(f"{path} is a binary file, not text; {_ARRAYS}")
