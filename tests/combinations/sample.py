"""A small sample with weights at three levels, and the frames in which it can be handed over."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from scipy import linalg, stats

SCHOOLS = 24
REPLICATES = [f"rep{k}" for k in range(16)]
IMPUTED = ["y", "z"]  # the columns that differ between data sets
IMPUTATION_SD = 0.3


def data_sets(outcome, count, seed):
    """Frames that differ in y and z; `outcome` makes y of the linear predictor and a uniform."""
    rng = np.random.default_rng(seed)
    cls = np.arange(2 * SCHOOLS).repeat(rng.integers(4, 7, 2 * SCHOOLS))
    school, rows = cls // 2, len(cls)
    x, z, v, error = rng.normal(size=(4, rows))
    data = pd.DataFrame({"school": school, "cls": cls, "room": cls % 2, "v": v})
    data["x"] = 1 + x + rng.normal(0, 0.5, SCHOOLS)[school]
    data["f"] = rng.choice(["fa", "fb", "fc"], rows)
    data["area"] = rng.choice(["east", "north", "west"], rows)
    data["trials"] = rng.integers(2, 9, rows)
    data["lone"] = np.where(school == 5, rng.normal(size=rows), 0)
    data["country"] = np.where(school < SCHOOLS // 2, "Chile", "Peru")
    data["stratum"], data["zone"], data["half"] = school // 4, school // 2, school % 2
    data["population"] = 10 + 4 * data.stratum

    # Conditional weights c and total weights w. Those of the rows are informative.
    data["c1"] = rng.uniform(1, 2, rows) + (error > 0)
    data["c2"] = rng.uniform(1, 2, 2 * SCHOOLS)[cls]
    data["w3"] = rng.uniform(2, 5, SCHOOLS)[school]
    data["w2"] = data.c2 * data.w3
    data["w1"] = data.c1 * data.w2
    data["c12"] = data.c1 * data.c2
    signs = (
        linalg.hadamard(len(REPLICATES))[data.zone + 1] * (2 * data.half.to_numpy() - 1)[:, None]
    )
    data[REPLICATES] = data.w1.to_numpy()[:, None] * (1 + signs / 2)

    intercepts, slopes = rng.normal(size=(2, SCHOOLS))[:, school]
    eta = (0.5 + 0.5 * slopes) * x + 0.3 * z + 0.4 * (data.f == "fb").to_numpy()
    eta += 0.9 * intercepts + rng.normal(0, 0.6, 2 * SCHOOLS)[cls]
    frames = []
    for noise in rng.normal(0, IMPUTATION_SD, (count, 2, rows)):
        y = outcome(eta, stats.norm.cdf(error + noise[0]), data)
        frames.append(data.assign(y=y, z=z + noise[1]))
    return frames


def with_repeated_index(frame):
    return frame.set_axis(np.arange(len(frame)) % 50)


def with_categories(frame):
    """Text as categories, and numbers in pandas' nullable types."""
    text = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dropna())]
    floats = dict.fromkeys(frame.select_dtypes("float"), "Float64")
    return frame.astype(floats | dict.fromkeys(text, "category"))


def as_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def as_stream(frame):
    """It can be read only once."""
    return as_arrow(frame).to_reader(max_chunksize=64)


def as_dask(frame):
    return dd.from_pandas(frame.reset_index(drop=True), npartitions=3)


def as_reordering_polars(frame):
    """Each collect() gives another order of rows, as after a join."""
    seeds = itertools.count()

    def shuffled(rows):
        return rows.sample(fraction=1, shuffle=True, seed=next(seeds))

    return pl.from_pandas(frame).lazy().map_batches(shuffled, streamable=False)


_DASK_SEEDS = itertools.count()


def _shuffled_partition(rows):
    return rows.sample(frac=1, random_state=next(_DASK_SEEDS))


def as_reordering_dask(frame):
    """Each compute() gives another order of rows, as after a merge."""
    lazy = as_dask(frame)
    return lazy.map_partitions(_shuffled_partition, meta=lazy._meta)
