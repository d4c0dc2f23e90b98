"""A study's tables, as JSON and CSV."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from harness.jobs.study.study import Study
from harness.storage.folder import (
    TABLES,
    make_folder,
    write_atomically,
    write_versioned,
)

FORMAT_VERSION = 1

_NEGATIVE_NUMBER = re.compile(r"-\d*[.,]?\d+([eE][+-]?\d+)?", re.ASCII)
_RESULT_COLUMNS = "tester", "method", "certified", "reason", "runs", "excluded_share", "failures"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in [header, *rows])
    return file.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return json.dumps(value)
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    if is_formula and not _NEGATIVE_NUMBER.fullmatch(value):
        return f"'{value}"  # or a spreadsheet would take it for a formula
    return value


def write_tables(study: Study, folder: Path) -> None:
    summary = study.summary()
    tables: dict[str, list[dict[str, Any]]] = {name: [] for name in TABLES}
    for comparison in summary["comparisons"]:
        key = {name: comparison[name] for name in ("subject", "epsilon", "seed")}
        for name, rows in _rows(comparison).items():
            tables[name].extend(key | row for row in rows)
    folder = make_folder(folder / "tables")
    write_versioned(folder / "summary.json", summary, FORMAT_VERSION)
    for name, rows in tables.items():
        if not rows:
            continue
        text = csv_text(
            [*rows[0], "format_version"], ([*row.values(), FORMAT_VERSION] for row in rows)
        )
        write_atomically(folder / f"{name}.csv", text.encode("utf-8-sig"))  # Excel needs the mark


def _rows(comparison: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    common, conditions = comparison["common_set"], comparison["conditions"]
    return {
        "verdicts": [
            {key: comparison[key] for key in ("verdict", "tolerance", "runs")}
            | {f"common_set_{key}": common[key] for key in ("certified", "excluded_share")}
        ],
        "sets": [
            {key: result[key] for key in _RESULT_COLUMNS}
            | {
                f"in_set_{key}": (result["failure_rate"] or {}).get(key)
                for key in ("rate", "low", "high")
            }
            for result in comparison["results"].values()
        ],
        "cross_failures": comparison["cross_failures"]
        + common["checks"]
        + (comparison["challenge"] or {}).get("checks", []),
        "overlaps": comparison["overlaps"],
        "ranking": comparison["ranking"],
        "conditions": [{k: v for k, v in each.items() if k != "witnesses"} for each in conditions],
        "witnesses": [witness for each in conditions for witness in each["witnesses"]],
    }
