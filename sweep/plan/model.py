"""A sweep file's model: its search box, its options, and the files that it rests on."""

import contextlib
import hashlib
import inspect
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import plugins
from ..contracts import Model, Options, Range
from ..errors import unknown
from ..simulators import sources
from ..simulators.commands import placeholders
from ..simulators.functions import Signature
from ..simulators.sources import Sources
from ..simulators.user_models import ModelSpec
from ..sweepfile.decoding import validate
from ..sweepfile.schema import SweepFile
from .options import option_names
from .simulator_keys import ONLY_WITH, keys_for, split_keys


class PlannedModel:
    def __init__(self, file: SweepFile) -> None:
        self.file, table = file, file.content.model
        searched = file.content.parameters
        kind = "name" if table.name is not None else "function" if table.function is not None else "command"
        if kind != "name" and not searched:
            raise file.error("parameters", "is required with your own model, with a range such as beta = [0.2, 0.5]")
        if "seed" in searched or "seed" in file.fixed:
            raise file.error("parameters.seed", "the methods choose the seeds; name this parameter otherwise")
        self._parameters = [*searched, *file.fixed]
        self._swept = {key for grid in file.content.grid for key in grid}
        with file.at(f"model.{kind}"):
            self.spec = ModelSpec(
                name=None if table.name is None else plugins.canonical_name("model", table.name),
                function=table.function,
                command=tuple(table.command) if table.command else None,
                fixed=file.fixed,
                time_limit=table.time_limit,
                output_file=table.output_file,
                pickled=file.pickled.get("function"),
                arrays={name: side.size for name, side in searched.items() if side.size},
            )
            own, takes_any = self._own_options()
        keys, self.given = split_keys(file, own - {*self._parameters}, takes_any)
        self.spec = replace(
            self.spec,
            events=keys.events,
            templates=tuple(keys.template),
            parameter_file=keys.parameter_file,
            allowed=keys.allowed,
            request=keys.request,
            batched=keys.batched,
        )
        with file.at(f"model.{kind}"):
            if self.spec.command:
                self.spec = replace(self.spec, deterministic=not self.spec.as_command(file.folder).takes_seed)
            self.kind: type[Model] = self.spec.load(file.folder, searched, self.given)
        self.box, self.option_names = self._whole_box(), option_names(self.kind.Options)
        self._check_constraint()
        self._check_discrepancy()

    def _own_options(self) -> tuple[set[str], bool]:
        """Give the names of the options that the model declares, and whether it takes any others too.

        For a function, this also notes in the spec how it is to be called.
        """
        spec, folder = self.spec, self.file.folder
        if spec.command:
            return {match["name"] for match in placeholders(spec.command)}, False
        if not spec.function:
            return set(option_names(spec.load(folder, ()).Options)), False
        signature = Signature(plugins.load_object(spec.function, folder, spec.pickled))
        given = {*(self.file.content.model.model_extra or ()), *self._swept}
        signature.refuse_other_seeds({*given, *self._parameters})
        argument = signature.mapping_argument(self._parameters, given)
        self.spec = replace(spec, deterministic=not signature.takes_seed, mapping_argument=argument)
        return set(signature.defaults), signature.takes_any and argument is None

    def _whole_box(self) -> dict[str, Range]:
        file, declared = self.file, self.kind.parameters
        # A point's coordinates must not depend on the order of the file's lines.
        sides = {name: table.sides(name) for name, table in sorted(file.content.parameters.items())}
        if declared:
            known = list(dict.fromkeys([*declared, *self.kind.defaults]))
            for name in {*self._parameters} - {*known}:
                raise file.error(f"parameters.{name}", unknown("parameter", name, known))
            sides = {name: {name: side} for name, side in declared.items()} | sides
            sides = {name: sides[name] for name in known if name in sides and name not in file.fixed}
            if not sides:
                raise file.error("parameters", "are all fixed; give at least one a range, such as [0.2, 0.5]")
        elif not sides:
            raise file.error("parameters", f"is required, because {self.spec.label} declares none")
        for name in (name for name in self._parameters if name.rpartition("[")[0] in self.spec.arrays):
            raise file.error(f"parameters.{name}", "is named like an element of an array that is searched whole")
        return {name: side for group in sides.values() for name, side in group.items()}

    def _check_constraint(self) -> None:
        """Load the constraint, note in the spec which options it takes, and try it at the centre of the box."""
        file, allowed, pickled = self.file, self.spec.allowed, self.file.pickled.get("allowed")
        if allowed is None:
            return
        with file.at("model.allowed"):
            named = Signature(plugins.load_object(allowed, file.folder, pickled)).defaults
            for name in self._swept & {*named} & {*self.option_names}:
                raise ValueError(f"takes {name!r}, which the grid sweeps; all runs must share one constraint")
            options = {name: value for name, value in self.given.items() if name in named}
            self.spec = replace(self.spec, allowed_pickled=pickled, allowed_options=options)
            centre = [float(side.from_unit(np.array(0.5))) for side in self.box.values()]
            if is_allowed := self.spec.constraint(file.folder):
                is_allowed(self.spec.arguments(self.box, centre))

    def _check_discrepancy(self) -> None:
        file = self.file
        if ":" in (discrepancy := file.content.target.discrepancy):
            with file.at("target.discrepancy"):
                function = plugins.load_object(discrepancy, file.folder, file.pickled.get("discrepancy"))
                try:
                    inspect.signature(function).bind("simulated", "observed")
                except TypeError:
                    raise ValueError("should be a function of (simulated, observed)") from None

    def base_options(self, swept: Mapping[str, list[Any]]) -> Options:
        """Those of [model]. One that only the grid gives takes its first value, as for a synthetic target."""
        file, required = self.file, option_names(self.kind.Options, only_required=True)
        given = {key: values[0] for key, values in swept.items() if key in required} | self.given
        for key in given.keys() - set(self.option_names):
            if key in self.box or key in self.spec.arrays:
                raise file.error(f"model.{key}", "is a searched parameter, so it cannot be fixed too")
            if key in self.kind.defaults:
                raise file.error(f"model.{key}", "is a parameter, so it goes in [parameters]")
            known = [*self.option_names, "files", "time_limit", *keys_for(file)]
            if key in ONLY_WITH:
                raise file.error(f"model.{key}", f"goes only with {ONLY_WITH[key]}")
            raise file.error(f"model.{key}", unknown("option", key, known))
        for name in (name for name in required if name not in given):
            raise file.error("model", f"the model needs {name!r}; search it in [parameters], or fix it in [model]")
        return validate(self.kind.Options, given, file.path, "model")

    @property
    def _references(self) -> list[str]:
        spec = self.spec
        return [spec.name or spec.function or "", self.file.content.target.discrepancy, spec.allowed or ""]

    def sources(self, swept: Iterable[Any]) -> Sources:
        """`swept` has the grids' values of its options, which may name a command's files."""
        folder = self.file.folder
        files = sources.scripts(self._references, folder)
        if self.spec.command:
            options = {value for value in [*self.given.values(), *swept] if isinstance(value, str)}
            files |= sources.named_in_command([*self.spec.command, *options], folder)
            files |= {folder / name for name in self.spec.templates}
        for pattern in self.file.content.model.files:
            if not (matches := sources.matching(pattern, folder)):
                raise self.file.error("model.files", f"{pattern!r} matches no file in {folder}")
            files |= matches
        made = {folder / name for name in (self.spec.output_file, self.spec.parameter_file) if name}
        return Sources.of(folder, files - made)

    def other_stamps(self) -> dict[str, str]:
        """Hashes of code that is installed, or has no file."""
        stamps = {f"<{key}>": hashlib.sha256(code).hexdigest()[:16] for key, code in self.file.pickled.items()}
        stamps.pop("<score>", None)
        if self.spec.events:  # The same code then gives other trajectories.
            stamps["<events>"] = "true"
        if self.spec.request:
            stamps["<request>"] = self.spec.request
        for reference in self._references:
            module = reference.rpartition(":")[0]
            if reference in plugins.installed("model") and not self.kind.__module__.startswith("sweep."):
                module = self.kind.__module__
            if module != "__main__" and (file := getattr(sys.modules.get(module), "__file__", None)):
                with contextlib.suppress(OSError):
                    stamps[f"<{module}>"] = sources.file_hash(Path(file))
        return stamps
