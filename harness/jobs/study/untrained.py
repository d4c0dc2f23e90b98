"""Testers that a study file asks to have trained."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.execution.options import Execution
from harness.storage.folder import TRAINED_FOLDER
from harness.storage.job_folder import refuse_foreign_files
from harness.systems.gym_system import GymSystem
from harness.utils.fingerprint import fingerprint
from harness.utils.plugins import plugin


@dataclass(frozen=True)
class Untrained:
    options: dict[str, Any]  # of `agents.train`


def trained(
    testers: Mapping[str, Any], system: GymSystem, subject: str | None, execution: Execution
) -> dict[str, Any]:
    """`testers`, ready to use. Those trained are kept in the job's folder, if there is one."""
    ready = dict(testers)
    with tempfile.TemporaryDirectory() as scratch:
        for name, tester in testers.items():
            if isinstance(tester, Untrained):
                if execution.out and not execution.overwrite:
                    refuse_foreign_files(execution.out)
                parts = map(_as_folder_name, filter(None, [subject, name]))
                folder = Path(execution.out or scratch, TRAINED_FOLDER, *parts)
                how = {"overwrite": execution.overwrite, "progress": execution.progress}
                ready[name] = plugin("train_tester")(folder, system, **tester.options | how)
    return ready


def _as_folder_name(name: str) -> str:
    return name if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,60}", name) else fingerprint(name)[:12]
