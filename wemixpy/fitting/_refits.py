"""Running many fits: in turn, on joblib's workers, or on a Dask cluster."""

import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._arrays import FloatArray, IntArray
from ..estimation._optimum import Optimum
from ..estimation._threads import one_blas_thread
from ..survey._sampling import Replicates
from ..weights._scaling import Weighting

Result = TypeVar("Result")

_CELLS = 2_000_000  # replicates times groups that are held at once
_MANY = 50  # replicates; fewer take little time one by one
_LEAST_TASK = 40  # replicates; each task first prepares the full sample's nodes


@dataclass(frozen=True, eq=False)
class RefitJob:
    """All that a worker needs for the replicates of one data set."""

    optimum: Optimum
    parameters: FloatArray  # of the full sample
    weighting: Weighting
    replicates: Replicates

    def __sizeof__(self) -> int:
        # Dask's joblib backend sends an argument to the cluster just once if it reports some size.
        return 10_000 + self.optimum.scaled.problem.x.nbytes

    def at_once(self) -> FloatArray:
        """A row of estimates for each replicate that needs no search of its own; else NaN."""
        rows = np.full((self.replicates.size, len(self.parameters)), np.nan)
        tree = self.weighting.tree
        sizes = tree.row_counts(tree.depth - 1)
        # HLM's scaling can tie the weights within a group to the other groups.
        is_linear = self.optimum.scaled.problem.family.is_linear
        if self.weighting.scaling == "hlm" or not is_linear or len(rows) < _MANY:
            return rows
        step = max(_CELLS // len(sizes), 1)
        for start in range(0, len(rows), step):
            factors = self.replicates.of_whole_groups(range(len(rows))[start : start + step], sizes)
            if factors is None:
                break
            rows[start : start + step] = self.optimum.reweighting_groups(factors)
        return rows

    def run(self, replicates: IntArray) -> FloatArray:
        """A row of estimates for each of these replicates; NaN where it did not converge."""
        rows = np.tile(self.parameters, (len(replicates), 1))
        moved = [k for k, r in enumerate(replicates) if (self.replicates.factors(r) != 1).any()]
        each = (self.weighting.replicated(self.replicates.factors(replicates[k])) for k in moved)
        for k, values in zip(moved, self.optimum.refits(each), strict=True):
            rows[k] = np.nan if values is None else values
        return rows


def configured_workers() -> int | None:
    """The number of workers that joblib.parallel_config has set, if any."""
    from joblib.parallel import get_active_backend

    return get_active_backend()[1]


@dataclass(frozen=True)
class Runner:
    n_jobs: int | None
    progress: bool | str

    def map(
        self, work: Callable[..., Result], tasks: Iterable[tuple], count: int, label: str
    ) -> list[Result]:
        """The results in order. Every task is independent, so workers cannot change them."""
        if count == 1:
            return [work(*task) for task in tasks]
        from joblib import Parallel, delayed

        workers = self.n_jobs and int(self.n_jobs)
        try:
            parallel = Parallel(workers, return_as="generator", batch_size=1)
        except ValueError:  # some backends hand over their results only at the end
            parallel = Parallel(workers, batch_size=1)
        with one_blas_thread():  # held here, so that it lasts while workers' threads come and go
            results = parallel(delayed(work)(*task) for task in tasks)
            return list(self._shown(results, count, label))

    def refit(self, jobs: Sequence[RefitJob]) -> list[FloatArray]:
        """For each job, a row of estimates for each replicate."""
        found = [job.at_once() for job in jobs]
        left = [np.flatnonzero(np.isnan(rows).any(axis=1)) for rows in found]
        total = sum(map(len, left))
        size = max(-(-total // 40), _LEAST_TASK)  # enough tasks for a smooth bar and a few workers
        parts = [
            (k, own[start : start + size])
            for k, own in enumerate(left)
            for start in range(0, len(own), size)
        ]
        tasks = [(jobs[k], replicates) for k, replicates in parts]
        done = self.map(RefitJob.run, tasks, len(tasks), f"{total} refits") if tasks else []
        for (k, replicates), rows in zip(parts, done, strict=True):
            found[k][replicates] = rows
        return found

    def _shown(self, results: Iterable[Result], total: int, label: str) -> Iterable[Result]:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        if not (watched if self.progress == "auto" else self.progress):
            return results
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # without ipywidgets tqdm falls back to text
            from tqdm.auto import tqdm
        return tqdm(results, label, total, leave=False, delay=2 if self.progress == "auto" else 0)
