"""R's real data sets. Those that survquant does not ship are exported by Rscript on first use."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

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
