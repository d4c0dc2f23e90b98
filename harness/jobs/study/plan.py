"""A study file, turned into live systems, testers and settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.domain.regions import Ball
from harness.jobs.quantify.quantify import default_method, ignored_settings, read_settings
from harness.jobs.study.code import CodeLoader, is_reference
from harness.jobs.study.schema import (
    BoxTable,
    MujocoTable,
    StudyFile,
    Sweep,
    SystemTable,
    read_study_file,
)
from harness.jobs.study.untrained import Untrained
from harness.jobs.study.values import as_boxes, as_space, as_starts
from harness.methods.method import MethodSettings
from harness.storage.folder import Folder
from harness.systems.gym_system import GymSystem
from harness.systems.mujoco.model_file import is_model_file
from harness.utils.errors import InputError, suggest, summarise
from harness.utils.plugins import plugin

_FUNCTIONS = (
    "set_state",
    "get_state",
    "failed",
    "disturb",
    "margin",
    "theory",
    "set_parameters",
    "failed_run",
    "dynamics",
    "set_states",
    "get_states",
    "failed_step",
)


class Plan:
    """With no `file`, the bundled study. `quantify` and `env_kwargs` override the file's."""

    def __init__(
        self,
        file: Folder | StudyFile | None = None,
        *,
        quantify: Mapping[str, Any] | None = None,
        env_kwargs: Mapping[str, Any] | None = None,
        challenge: bool = True,
    ) -> None:
        if isinstance(file, StudyFile):  # it is in no file, so its paths are from here
            self.path, self.file, self.file_name = Path(file.title), file, None
        else:
            self.path = Path(plugin("bundled_study") if file is None else file)
            self.file, self.file_name = read_study_file(self.path), self.path.name
        self._code = CodeLoader(self.path.parent)
        self.env_kwargs = dict(env_kwargs or {})
        given = {**self.file.quantify, **(quantify or {})}
        self.method: str = given.pop("method", None) or default_method(given)
        self.sweep = Sweep.parse(
            {key: given.pop(key) for key in Sweep.model_fields if key in given}
        )
        self._quantify = given
        self.comparing = self.file.consensus.model_copy(
            update={} if challenge else {"challenge": False}
        )

    @property
    def subjects(self) -> list[str | None]:
        return list(self.file.subjects) or [None]

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of these settings that the file or the flags give."""
        return {key: self._quantify[key] for key in keys if key in self._quantify}

    def compare_settings(self) -> dict[str, Any]:
        """Those of [compare], with the β and first seed of [quantify] where it gives none."""
        own = self.file.compare.model_dump(exclude_unset=True, exclude={"enabled"})
        return {"seed": self.sweep.seed[0], **self.given("beta"), **own}

    def settings(self) -> list[MethodSettings]:
        """One for each ε and seed."""
        given = dict(self._quantify)
        if isinstance(given.get("learned"), str):
            given["learned"] = self.path.parent / given["learned"]
        if isinstance(initial := given.get("initial_set"), str):
            given["initial_set"] = self._code.resolve(initial)
        elif isinstance(initial, list):
            given["initial_set"] = as_boxes([BoxTable.parse(box) for box in initial])
        return [
            read_settings(self.method, {**given, "epsilon": epsilon, "seed": seed})[0]
            for epsilon in self.sweep.epsilon
            for seed in self.sweep.seed
        ]

    def ignored(self, settings: MethodSettings) -> dict[str, str]:
        """The keys of [quantify] and the flags that have no effect, and why."""
        return ignored_settings(self.method, self._quantify, settings)

    def system(self, subject: str | None = None) -> GymSystem:
        table = self.file.system
        if subject is None and self.file.subjects:
            raise InputError(f"choose a subject with --subject: {', '.join(self.file.subjects)}")
        if subject is not None:
            if subject not in self.file.subjects:
                raise InputError(f"no subject {subject!r}; {suggest(subject, self.file.subjects)}")
            changes = self.file.subjects[subject]
            shared = {"env_kwargs": {}} if "use" in changes else table.model_dump(exclude_none=True)
            try:
                changed = SystemTable.parse(shared | changes)
            except InputError as error:
                raise InputError(f"{self.path}: subjects.{subject}: {error}") from None
            table = changed.model_copy(update={"env_kwargs": table.env_kwargs | changed.env_kwargs})
        arguments = self._system_arguments(table)
        if table.use is not None:
            built = self._built_in_code(table.use, arguments["env_kwargs"])
            return built.replace(subject=arguments["subject"]) if table.subject else built
        if table.function is not None:
            return self._function(arguments)
        if table.env is not None and table.mujoco is None and not is_model_file(table.env):
            return GymSystem(**arguments)
        if "horizon" not in arguments:
            raise InputError(f"{self.path}: system.horizon is required")
        arguments["env_kwargs"] = arguments["env_kwargs"] or None
        if table.dynamics is not None:
            return GymSystem.from_dynamics(arguments.pop("dynamics"), **arguments)
        if table.vector is not None:
            return GymSystem.from_vector(arguments.pop("vector"), **arguments)
        return self._robot(arguments)

    def _function(self, arguments: dict[str, Any]) -> GymSystem:
        if keywords := arguments.pop("env_kwargs"):
            raise InputError(
                f"a function takes no env_kwargs; set {', '.join(keywords)} in its code"
            )
        named = arguments.pop("function").model_dump(exclude_none=True)
        functions = {key: self._code.resolve(reference) for key, reference in named.items()}
        return GymSystem.from_function(**functions, **arguments)

    def _robot(self, arguments: dict[str, Any]) -> GymSystem:
        robot = arguments.pop("mujoco", MujocoTable()).model_dump(exclude_none=True)
        if "observe" in robot:
            robot["observe"] = self._code.resolve(robot["observe"])
        if is_model_file(arguments["env"]):
            arguments["env"] = self.path.parent / arguments["env"]
        return GymSystem.from_mujoco(**arguments, **robot)

    def _built_in_code(self, reference: str, keywords: dict[str, Any]) -> GymSystem:
        found = self._code.resolve(reference)
        if isinstance(found, GymSystem) and keywords:
            raise InputError(
                f"{reference} is already built; to take {', '.join(keywords)}, make it a function"
            )
        try:
            found = found(**keywords) if callable(found) else found
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{reference} could not build its system: {summarise(error)}"
            ) from error
        if not isinstance(found, GymSystem):
            raise InputError(
                f"{reference} must be a harness.GymSystem, or a function that returns one"
            )
        return found

    def testers(self) -> dict[str, Any]:
        return {name: self._agent(table) for name, table in self.file.testers.items()} or {
            "none": None
        }

    def tester(self, wanted: str | None) -> tuple[str, Any]:
        """One of the file's testers, or else any that `wanted` names. By default, the first."""
        wanted = wanted or next(iter(self.file.testers), "none")
        if wanted in self.file.testers:
            return wanted, self._agent(self.file.testers[wanted])
        if Path(wanted).exists():  # typed in a shell, so relative to where the user is
            return wanted, self._agent({"use": str(Path(wanted).resolve())})
        return wanted, self._agent({"use": wanted})

    def claim(self) -> Any:
        claim = self.file.claim
        if claim is None or sum(value is not None for _, value in claim) != 1:
            raise InputError(
                "give --result, --rule, or a [claim] with one of rules, boxes and predicate"
            )
        if claim.rules is not None:
            return claim.rules
        return (
            self._code.resolve(claim.predicate) if claim.predicate else as_boxes(claim.boxes or [])
        )

    def _system_arguments(self, table: SystemTable) -> dict[str, Any]:
        given = {key: value for key, value in table if value is not None}
        if len(given.keys() & {"failed", "failed_ball", "failed_boxes"}) > 1:
            raise InputError("give only one of failed, failed_ball and failed_boxes")
        for key in (*_FUNCTIONS, "env", "vector", "failed_info", "must_succeed"):
            if key in given and (key in _FUNCTIONS or is_reference(given[key])):
                given[key] = self._code.resolve(given[key])
        if "failed_ball" in given:
            given["failed"] = Ball(**dict(given.pop("failed_ball")))
        if "failed_boxes" in given:
            given["failed"] = as_boxes(given.pop("failed_boxes"))
        if isinstance(starts := given.get("starts"), list):
            given["starts"] = as_starts(starts)
        elif starts not in (None, "reset"):
            given["starts"] = self._code.resolve(starts)
        if "disturbance" in given:
            given["disturbance"] = as_space(given["disturbance"])
        given["env_kwargs"] = {**table.env_kwargs, **self.env_kwargs}
        for holder in (given, given["env_kwargs"]):
            if isinstance(subject := holder.get("subject"), str | dict):
                holder["subject"] = self._agent(
                    {"use": subject} if isinstance(subject, str) else subject
                )
        return given

    def _agent(self, table: Mapping[str, Any]) -> Any:
        """A tester or a subject: code, a file beside the study, or a built-in name."""
        options = dict(table)
        if "train" in options:
            if "use" in options:
                raise InputError(f"{self.path}: the table {options} has both use and train")
            return Untrained({"algorithm": options.pop("train"), **options})
        if not isinstance(source := options.pop("use", None), str):
            raise InputError(
                f'{self.path}: the table {dict(table)} needs use = "name, file or code"'
            )
        if source == "none":
            return None
        if isinstance(statistics := options.get("vec_normalize"), str):
            options["vec_normalize"] = self.path.parent / statistics
        if is_reference(source):
            found = self._code.resolve(source)
            found = found() if isinstance(found, type) else found
            return plugin("make_tester")(found, **options) if options else found
        is_path = bool(Path(source).suffix) or len(Path(source).parts) > 1
        return plugin("make_tester")(self.path.parent / source if is_path else source, **options)
