"""Real data sets: R's, which Rscript exports on first use, and those of the package SurvSet."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(tempfile.gettempdir()) / "survquant-data"
EXPORT = """
from <- commandArgs(TRUE); e <- new.env()
suppressWarnings(data(list = from[2], package = from[1], envir = e))
rows <- if (is.null(e[[from[2]]])) getExportedValue(from[1], from[2]) else e[[from[2]]]
write.csv(rows, from[3], row.names = FALSE)
"""


@cache
def load(name):
    """Return a data set, named as in "survival::lung"."""
    package, short = name.split("::")
    path = FOLDER / f"{package}-{short}.csv"
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        subprocess.run(
            ["Rscript", "-e", EXPORT.strip().replace("\n", "; "), package, short, path], check=True
        )
    data = pd.read_csv(path)
    if short == "flchain":
        data = data.assign(exit=data.age + data.futime / 365.25, flc=data.kappa + data["lambda"])
    return data


@cache
def survset(name):
    """Return one of SurvSet's data sets, without its identifier."""
    from SurvSet.data import SurvLoader

    return SurvLoader().load_dataset(ds_name=name)["df"].drop(columns="pid")


def survset_names(most_columns=300):
    """Return the names of those whose covariates are fixed in time."""
    from SurvSet.data import SurvLoader

    sets = SurvLoader().df_ds
    return sorted(sets.ds[~sets.is_td & (sets.n_ohe + sets.n_num < most_columns)], key=str.lower)


def usable(data):
    """Return the complete rows with a positive time, and the covariates that add something.

    A column goes if over a fifth of it is missing, or if the earlier ones span part of it.
    """
    data = data.loc[data.time > 0, data.isna().mean() <= 0.2].dropna().reset_index(drop=True)
    data["event"] = 1 * (data.event > 0)
    kept, matrix = ["time", "event"], np.ones((len(data), 1))
    for name in data.columns.drop(kept):
        if isinstance(data[name].dtype, pd.CategoricalDtype):
            data[name] = data[name].cat.remove_unused_categories()
        columns = pd.get_dummies(data[[name]], drop_first=True, dtype=float).to_numpy(float)
        wider = np.hstack((matrix, (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-9)))
        if columns.size and np.linalg.matrix_rank(wider, 1e-5) == wider.shape[1]:
            kept, matrix = [*kept, name], wider
    return data[kept]
