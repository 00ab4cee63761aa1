"""The results of a run, read from its folder."""

import csv
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn import Module

from physlearn import io
from physlearn.checks.arrays import Floats
from physlearn.errors import InputError, warn_user
from physlearn.runs.assembly import make_model, make_task
from physlearn.runs.config import Config
from physlearn.runs.fingerprint import settings_of
from physlearn.runs.folder import CHECKPOINT, HISTORY, NETWORK, STATE, SUMMARY, as_folder, read_json
from physlearn.runs.plan import has_members, members_of, stages_of
from physlearn.runs.record import Record
from physlearn.runs.seeding import seeded
from physlearn.runs.stages import stage_folders
from physlearn.training.checkpoints import RECORD, read_checkpoint
from physlearn.training.saved_model import require_same_structure


class Result:
    """A finished run, one of its members, or one of their stages.

    Attributes:
        folder: Where its files are.
        summary: The contents of summary.json.
        point: For a member, the value of each key of the sweep.
    """

    def __init__(self, folder: str | Path, *, point: dict[str, Any] | None = None) -> None:
        self.folder, self.point = as_folder(folder), point or {}
        if not (self.folder / SUMMARY).exists():
            raise InputError(f"{folder} holds no finished run. Finish it with `fit` and --resume.")
        self.summary: dict[str, Any] = read_json(
            self.folder / SUMMARY, "Remove it, and `fit` with --resume writes it again."
        )

    @cached_property
    def config(self) -> Config:
        config = self._record.config()
        if self._record.config_was_edited():
            warn_user(
                f"{self.folder / self._record.config_file} has been edited, and no longer "
                "describes this run. Undo the edit, and make it in a copy."
            )
        return config

    @cached_property
    def _record(self) -> Record:
        try:
            return Record.read(self.folder)
        except InputError:  # The results are whole without it.
            return Record(self.folder)

    def _as_built(self) -> Config:
        """The config, with its inputs where the run found them."""
        return members_of(self.config, self._record.homes())[0].config

    @cached_property
    def members(self) -> list["Result"]:
        """Each point of the sweep at each seed. A run with neither is its own only member."""
        if not has_members(self.config):
            return [self]
        return [Result(self.folder / x.name, point=x.point) for x in members_of(self.config)]

    @property
    def ensembles(self) -> list[list["Result"]]:
        """The members, in one list for each point of the sweep."""
        size = int(self.config.get("ensemble") or 1)
        return [self.members[start : start + size] for start in range(0, len(self.members), size)]

    @property
    def stages(self) -> list["Result"]:
        """The results at the end of each stage."""
        self._require_single()
        names = stage_folders(self.config) if "stages" in self.summary else [""]
        return [Result(self.folder / name, point=self.point) for name in names]

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv, with NaN where nothing was measured."""
        self._require_single()
        with (self.folder / HISTORY).open(encoding="utf-8", newline="") as file:
            table = zip(*csv.reader(file), strict=True)
            return {name: np.array([float(x or "nan") for x in cells]) for name, *cells in table}

    def load_model(self) -> Any:
        """The trained model: that of least validation error, if the task has validation."""
        self._require_single()
        # An older summary does not name the file.
        present = NETWORK if (self.folder / NETWORK).exists() else STATE
        file = self.folder / self.summary.get("model_file", present)
        if not file.exists():
            raise InputError(
                f"{file} is missing. Remove {SUMMARY}, and `fit` with --resume writes both again."
            )
        if file.name == NETWORK:
            return io.load(file)
        model = make_model(self._as_built())
        self._require_as_trained(model)
        model.load_state_dict(torch.load(file, "cpu", weights_only=True))
        return model

    def _require_as_trained(self, model: Module) -> None:
        """A file or a function that the config names may have changed since the run."""
        last = stage_folders(self.config)[-1] if "stages" in self.summary else ""
        try:
            saved = read_checkpoint(self.folder / last / CHECKPOINT)[RECORD]
        except (InputError, OSError):  # The results are whole without it.
            return
        require_same_structure(saved, model)

    def load_task(self, model: Module | None = None) -> Any:
        """The last stage's task, with the sites and signs that it drew."""
        config = self._as_built()
        now = settings_of(config)
        for key, then in self._record.settings.items():
            if "task" in key.split(".") and now.get(key) != then:
                warn_user(f"The run had {key} = {then}, but this task has {now.get(key)}.")
        task = make_task(stages_of(config)[-1], config["seed"])
        model = self.load_model() if model is None else model
        with seeded(config["seed"], "setup"):
            task.setup(model)
        return task

    def _require_single(self) -> None:
        if has_members(self.config):
            raise InputError(f"{self.folder} holds several models. Ask one of its `members`.")

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r})"
