"""Running many fits: in turn, on joblib's workers, or on a Dask cluster."""

import math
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

# These sizes are our own choices. They trade time against memory and overhead.
_CELLS = 2_000_000  # replicates times groups that are held at once: 16 MB
_LEAST_FOR_GROUP_SUMS = 50  # replicates; fewer take little time one by one
_TASKS = 40  # enough for a smooth progress bar and a few workers
_LEAST_TASK = 40  # replicates, to pay for the full sample's nodes, which each task prepares
_LEAST_BYTES = 10_000  # that a job reports, so that Dask takes even a small one as large
_BAR_DELAY = 2  # seconds before a progress bar that was not asked for appears


@dataclass(frozen=True, eq=False)
class RefitJob:
    """All that a worker needs for the replicates of one data set."""

    optimum: Optimum
    parameters: FloatArray  # of the full sample
    weighting: Weighting
    replicates: Replicates

    def __sizeof__(self) -> int:
        """A rough size in bytes. Dask's joblib backend sends only a large argument just once."""
        return _LEAST_BYTES + self.optimum.scaled.problem.x.nbytes

    def from_group_sums(self) -> FloatArray:
        """phi, (replicates, parameters), where replicates of a linear model reweight whole groups.

        The rows of all other replicates are NaN, and are left to `run`. A linear model's
        likelihood needs only sums over each group, so such replicates are refitted all at once,
        without a pass over the rows.
        """
        count = self.replicates.size
        rows = np.full((count, len(self.parameters)), np.nan)
        is_linear = self.optimum.scaled.problem.family.is_linear
        # HLM's scaling can tie the weights within a group to the other groups.
        if self.weighting.scaling == "hlm" or not is_linear or count < _LEAST_FOR_GROUP_SUMS:
            return rows
        tree = self.weighting.tree
        sizes = tree.row_counts(tree.depth - 1)
        step = max(_CELLS // len(sizes), 1)
        for start in range(0, count, step):
            factors = self.replicates.of_whole_groups(range(count)[start : start + step], sizes)
            if factors is None:
                break
            rows[start : start + step] = self.optimum.refit_group_weights(factors)
        return rows

    def run(self, replicates: IntArray) -> FloatArray:
        """phi for each of these replicates, in rows; NaN where it did not converge.

        A replicate that changes no weight keeps the full sample's estimates.
        """
        rows = np.tile(self.parameters, (len(replicates), 1))
        moved = [k for k, r in enumerate(replicates) if (self.replicates.factors(r) != 1).any()]
        each = (self.weighting.replicated(self.replicates.factors(replicates[k])) for k in moved)
        for k, values in zip(moved, self.optimum.refits(each), strict=True):
            rows[k] = np.nan if values is None else values
        return rows


def configured_workers() -> int | None:
    """The number of workers that joblib.parallel_config has set, if any."""
    from joblib.parallel import get_active_backend

    return get_active_backend()[1]  # of the pair (backend, n_jobs)


@dataclass(frozen=True)
class Runner:
    """Runs independent tasks, with the user's `n_jobs` and `progress`."""

    n_jobs: int | None
    progress: bool | str

    def map(
        self, work: Callable[..., Result], tasks: Iterable[tuple], count: int, label: str
    ) -> list[Result]:
        """`work(*task)` for each of `count` tasks, in order. `label` heads the progress bar."""
        if count == 1:  # not worth starting workers, or a bar
            return [work(*task) for task in tasks]
        from joblib import Parallel, delayed

        # None is left to joblib's configuration. Each task is long, so they are sent one by one.
        workers = self.n_jobs and int(self.n_jobs)
        try:
            parallel = Parallel(workers, return_as="generator", batch_size=1)
        except ValueError:  # some backends hand over their results only at the end
            parallel = Parallel(workers, batch_size=1)
        with one_blas_thread():  # held here, so that it lasts while workers' threads come and go
            results = parallel(delayed(work)(*task) for task in tasks)
            return list(self._shown(results, count, label))

    def refit(self, jobs: Sequence[RefitJob]) -> list[FloatArray]:
        """For each job, a row of estimates for each replicate.

        What the groups' sums cannot give is refitted in batches, about `_TASKS` over all jobs. A
        row is NaN if its refit did not converge.
        """
        found = [job.from_group_sums() for job in jobs]
        left = [np.flatnonzero(np.isnan(rows).any(axis=1)) for rows in found]
        total = sum(map(len, left))
        size = max(math.ceil(total / _TASKS), _LEAST_TASK)
        batches = [
            (k, replicates[start : start + size])
            for k, replicates in enumerate(left)
            for start in range(0, len(replicates), size)
        ]
        tasks = [(jobs[k], replicates) for k, replicates in batches]
        done = self.map(RefitJob.run, tasks, len(tasks), f"{total} refits") if tasks else []
        for (k, replicates), rows in zip(batches, done, strict=True):
            found[k][replicates] = rows
        return found

    def _shown(self, results: Iterable[Result], total: int, label: str) -> Iterable[Result]:
        """The results behind a progress bar; "auto" has one only in a notebook or a terminal."""
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        if not (watched if self.progress == "auto" else self.progress):
            return results
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # without ipywidgets tqdm falls back to text
            from tqdm.auto import tqdm
        delay = _BAR_DELAY if self.progress == "auto" else 0
        return tqdm(results, label, total, leave=False, delay=delay)
