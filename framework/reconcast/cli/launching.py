"""Stands between Hydra's sweeper and its launcher: shares out the cores, and loses no job."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra.core.utils import JobReturn, JobStatus

from reconcast.cli.job import FAILED, FINISHED, Job, allotted_cores, mark_failed
from reconcast.cli.worker import Outcome, explanation
from reconcast.core import ReconcastError


class Supervisor:
    """`ended` holds each job's overrides and outcome, and `submitted` what submitit was given."""

    def __init__(self, launcher: Any, job: Job, folder: Path) -> None:
        self._launcher, self._job, self._folder = launcher, job, folder
        # By name, since the launchers are extras. A site's own launcher may extend one of them.
        self._kinds = {kind.__name__ for kind in type(launcher).__mro__}
        self.ended: dict[int, tuple[list[str], Outcome]] = {}
        self.submitted: list[Any] = []
        self.on_cluster = "SlurmLauncher" in self._kinds
        if self.on_cluster and not shutil.which("sbatch"):
            raise ReconcastError(
                "hydra/launcher=submitit_slurm needs SLURM's sbatch, which is not on the PATH. "
                "Start the sweep on a login node, or use hydra/launcher=joblib."
            )

    def launch(self, batch: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        self._share_cores(len(batch))
        jobs = dict(enumerate(map(self._job.as_typed, batch), initial_job_idx))
        before = {number: self._stamp(number) for number in jobs}
        outcomes: list[Outcome | BaseException]
        try:
            with self._noting_submissions():
                returns = self._launcher.launch(batch, initial_job_idx=initial_job_idx)
            outcomes = [_outcome(each) for each in returns]
        except Exception as error:
            # submitit gives up at the first job that the scheduler ends, while the rest go on.
            outcomes = [_awaited(each) for each in self.submitted]
            if not outcomes and before == {number: self._stamp(number) for number in jobs}:
                raise ReconcastError(
                    f"The launcher could not run the jobs: {_reason(error)} Check the "
                    "hydra.launcher settings."
                ) from error
            outcomes = outcomes or [error] * len(jobs)
        for (number, overrides), outcome in zip(jobs.items(), outcomes, strict=True):
            if not isinstance(outcome, Outcome):
                outcome = self._lost(number, overrides, outcome, before[number])
            self.ended[number] = overrides, outcome
        return [JobReturn(overrides=each, status=JobStatus.COMPLETED) for each in batch]

    def _share_cores(self, count: int) -> None:
        cores = allotted_cores()
        if "JoblibLauncher" in self._kinds:
            from joblib import cpu_count

            options, cores = self._launcher.joblib, min(cores, cpu_count())
            wanted = options["n_jobs"]
            if wanted == 0:
                raise ReconcastError(
                    "hydra.launcher.n_jobs must be 1 or more, or -1 for all cores."
                )
            at_once = min(count, wanted if wanted > 0 else max(1, cores + 1 + wanted))
            options["n_jobs"] = at_once
        elif "LocalLauncher" in self._kinds:
            at_once = count
        elif "BasicLauncher" in self._kinds:
            at_once = 1
        else:
            return
        self._job.threads, self._job.alone = max(1, cores // at_once), at_once == 1

    @contextmanager
    def _noting_submissions(self) -> Iterator[None]:
        """Hydra's submitit launcher keeps its jobs to itself, so they are noted on the way."""
        self.submitted = []
        if "BaseSubmititLauncher" not in self._kinds:
            yield
            return
        from unittest.mock import patch

        from submitit import AutoExecutor

        submit = AutoExecutor.map_array

        def noting(*arguments: Any) -> Any:
            self.submitted = submit(*arguments)
            return self.submitted

        with patch.object(AutoExecutor, "map_array", noting):
            yield

    def _stamp(self, number: int) -> tuple[str, int, int] | None:
        """Tells the file with which a job has just ended from that of an earlier sweep."""
        for name in (FAILED, FINISHED):
            with suppress(OSError):
                status = (self._folder / str(number) / name).stat()
                return name, status.st_ino, status.st_mtime_ns
        return None

    def _lost(self, number: int, overrides: list[str], error: BaseException, old: Any) -> Outcome:
        """The outcome of a job that the launcher did not hear back from."""
        folder, stamp = self._folder / str(number), self._stamp(number)
        if stamp is not None and stamp != old:
            record = json.loads((folder / stamp[0]).read_text(encoding="utf-8"))
            return Outcome(record.get("error", ""), "/".join(record.get("chosen", {}).values()))
        message = f"The launcher lost this job: {_reason(error)}"
        with suppress(ReconcastError):
            mark_failed(folder, overrides, message)
        return Outcome(error=message)


def _outcome(returned: JobReturn) -> Outcome:
    # `return_value` would print a line and raise.
    value = returned._return_value
    return value if isinstance(value, Outcome) else Outcome(error=explanation(value))


def _awaited(submitted: Any) -> Outcome | BaseException:
    try:
        return _outcome(submitted.results()[0])
    except Exception as error:
        return error


def _reason(error: BaseException) -> str:
    """The error on one line. submitit puts whole logs and tracebacks into its messages."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip("- ")]
    logs = [line.removeprefix("- ") for line in lines if line.endswith("_log.err")]
    text = lines[0] if lines else type(error).__name__
    return text.rstrip(".:") + "." + "".join(f" See {log}" for log in logs[:1])
