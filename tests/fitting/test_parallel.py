"""Refits give identical results in turn, on joblib's workers and on a Dask cluster."""

import subprocess
import sys

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from wemixpy import ReplicateDesign, mix, mix_by
from wemixpy.fitting import _by_part as _parts
from wemixpy.fitting._refits import RefitJob

pytestmark = pytest.mark.slow


def fit(sample, **options):
    return mix(
        "I(math > 500) ~ escs + (1|school)",
        sample,
        ["w_student", "w_school"],
        family="binomial",
        design=ReplicateDesign("^w_rep"),
        plausible_values={"math": ["pv1math", "pv2math"]},
        **options,
    ).tidy()


def test_n_jobs(sample):
    pd.testing.assert_frame_equal(fit(sample, n_jobs=2), fit(sample), check_exact=True)


def test_dask_gets_each_data_set_once(sample, monkeypatch):
    sent = []

    def state(job):
        sent.append(job)
        return job.__dict__

    monkeypatch.setattr(RefitJob, "__getstate__", state, raising=False)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote = fit(sample, n_jobs=-1)
    pd.testing.assert_frame_equal(remote, fit(sample), check_exact=True)
    assert len(sent) == 2


@pytest.mark.parametrize("progress", [True, False, "auto"])
def test_progress_bar(sample, capsys, progress):
    fit(sample, progress=progress)
    assert ("160 refits" in capsys.readouterr().err) == (progress is True)


OVERLAPPING = """
import concurrent.futures, joblib, threadpoolctl, wemixpy
data = wemixpy.datasets.simulate_survey(schools=60).sample
call = ("math ~ escs + (1|school)", data)
with threadpoolctl.threadpool_limits(2, "blas"):
    with joblib.parallel_config(backend="threading"):
        wemixpy.mix_by("stratum", *call, n_jobs=2)
    print(*{library["num_threads"] for library in threadpoolctl.threadpool_info()})
before = threadpoolctl.threadpool_info()
with concurrent.futures.ThreadPoolExecutor(3) as pool:
    list(pool.map(lambda _: wemixpy.mix(*call), range(30)))
    print(threadpoolctl.threadpool_info() == before)
"""


def test_blas_gets_its_threads_back_after_fits_that_overlap():
    """In a process of its own, since the tests' workers hold BLAS themselves."""
    printed = subprocess.check_output([sys.executable, "-c", OVERLAPPING], text=True)
    assert printed.split() == ["2", "True"]


@pytest.mark.parametrize(
    ("configured", "asked"), [({}, -1), ({"n_jobs": 1}, 1), ({"n_jobs": 3}, 3)]
)
def test_large_data_gets_all_cores_unless_joblib_is_configured(
    sample, monkeypatch, configured, asked
):
    seen = []

    class Counting(joblib.parallel.ThreadingBackend):
        def configure(self, n_jobs=1, parallel=None, **options):
            seen.append(n_jobs)
            return super().configure(1, parallel, **options)

    monkeypatch.setattr(_parts, "_PARALLEL_ROWS", 100)
    with joblib.parallel_config(backend=Counting(nesting_level=0), **configured):
        mix_by("stratum", "math ~ escs + (1|school)", sample)
    assert seen == [asked]
