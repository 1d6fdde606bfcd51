"""Keeping the results of slow tasks on disk, so that an interrupted run can resume."""

import logging
import os
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from constraint_learning_ros.errors import StorageError
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.samples import Samples
from constraint_learning_ros.storage import replacing

_FORMAT = 1
_KEEP_SECONDS = 7 * 24 * 3600
"""Runs that nobody came back to, and those on a cluster's workers, are deleted after this."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Resumable:
    """A task whose result is saved under `key`, a fingerprint of all that decides it."""

    work: Callable[[], Samples]
    key: str
    needs_process = True

    def __call__(self) -> Samples:
        samples = self._saved()
        if samples is None:
            samples = self.work()
            self._save(samples)
        return samples

    def finish(self) -> None:
        """The whole run is complete, so there is nothing left to resume."""
        with suppress(OSError, RuntimeError):
            self._path().unlink()

    def _path(self) -> Path:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        return cache / "constraint-learning" / "simulator_runs" / f"{self.key}.v{_FORMAT}.npz"

    def _saved(self) -> Samples | None:
        try:
            with self._path().open("rb") as stream, np.load(stream) as saved:
                pieces, savings = Boxes(saved["lower"], saved["upper"]), saved["savings"]
                offsets, windows, drawn = saved["offsets"], saved["windows"], int(saved["drawn"])
        except (OSError, RuntimeError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged: the task is simply run again.
        return Samples(pieces, offsets, ("",) * len(savings), windows, savings, drawn)

    def _save(self, samples: Samples) -> None:
        try:
            path = self._path()
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                np.savez(
                    stream,
                    lower=samples.pieces.lower,
                    upper=samples.pieces.upper,
                    offsets=samples.offsets,
                    windows=samples.windows,
                    savings=samples.savings,
                    drawn=samples.drawn,
                )
        except (OSError, RuntimeError, StorageError) as error:
            logger.warning("these simulator runs cannot be resumed if interrupted: %s", error)
            return
        for other in path.parent.glob("*.npz"):
            with suppress(OSError):
                if other.stat().st_mtime < time.time() - _KEEP_SECONDS:
                    other.unlink()
