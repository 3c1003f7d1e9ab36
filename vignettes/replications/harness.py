"""Runs a study's cells, and writes its tables to results/.

Every script takes --runs. With --dask ADDRESS, the runs go through joblib to the Dask scheduler at
that address. Each run has its own seed, so the numbers are the same wherever it runs.
"""

import argparse
import contextlib
import sys
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import survquant as sq

SERIAL = sq.Control(n_jobs=1, progress=False)


def _batch(function, cell, numbers):
    seed = zlib.crc32(repr(cell).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sq.SurvquantWarning)
        return [function(np.random.default_rng((seed, k)), *cell) for k in numbers]


class Study:
    def __init__(self, runs):
        parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
        parser.add_argument("--runs", type=int, default=runs)
        parser.add_argument("--dask", metavar="ADDRESS")
        options = parser.parse_args()
        self.runs, self.full, self.name = options.runs, options.runs == runs, Path(sys.argv[0]).stem
        self.backend, self.parts = contextlib.nullcontext, []
        if options.dask is not None:
            from distributed import Client

            self.client = Client(options.dask)
            for name in ("harness.py", "models.py", "pointwise.py"):
                self.client.upload_file(str(Path(__file__).with_name(name)))
            self.backend = lambda: joblib.parallel_config(backend="dask", n_jobs=-1)

    def repeat(self, function, *cell, runs=None):
        """Return `function(rng, *cell)` for each run, stacked on a new first axis."""
        batches = np.array_split(np.arange(runs or self.runs), min(runs or self.runs, 50))
        with self.backend():
            found = joblib.Parallel()(joblib.delayed(_batch)(function, cell, b) for b in batches)
        return np.array([run for batch in found for run in batch], dtype=float)

    def say(self, text):
        print(text, end="\n\n", flush=True)
        self.parts.append(text)

    def table(self, title, rows, digits=3):
        """Add a table, from a list of dicts; return it as a frame."""
        frame = pd.DataFrame(rows)

        def cell(value):
            if not isinstance(value, float):
                return str(value)
            return "" if np.isnan(value) else f"{value:.{digits}f}"

        body = [map(cell, row) for row in frame.itertuples(index=False)]
        lines = [frame.columns, ["---"] * frame.shape[1], *body]
        self.say(f"## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))
        return frame

    def save(self):
        """Write results/<script>.md, unless the number of runs was changed."""
        if self.full:
            title, _, about = sys.modules["__main__"].__doc__.strip().partition("\n")
            made = f"Made by `python vignettes/replications/{self.name}.py`"
            made += f", {self.runs} runs a cell." if self.runs > 1 else "."
            path = Path(__file__).parent / "results" / f"{self.name}.md"
            path.parent.mkdir(exist_ok=True)
            parts = [f"# {title.rstrip('.')}", about.strip(), made, *self.parts]
            path.write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")
