"""Runs a study's cells, and writes its tables to results/.

Every script takes --runs. With --jobs N the runs go to that many processes, and with --dask ADDRESS
to the Dask scheduler at that address. Each run has its own seed, so the numbers are the same
wherever it runs.
"""

import argparse
import pickle
import sys
import time
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import survquant as sq

SERIAL = sq.Control(n_jobs=1, progress=False)
HERE = Path(__file__).parent
PART = 10  # runs


def _batch(function, cell, numbers):
    seed = zlib.crc32(repr(cell).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sq.SurvquantWarning)
        return [function(np.random.default_rng((seed, k)), *cell) for k in numbers]


def _part(function, cell, extra, numbers):
    """Return the runs, with the exception in place of any that raises, and their CPU seconds."""
    found, start = [], time.process_time()
    for k in numbers:
        try:
            found += _batch(lambda rng, *cell: function(rng, *cell, extra), (cell,), [k])
        except Exception as error:
            found.append(RuntimeError(repr(error)))
    return found, time.process_time() - start


def _version():
    """Return a checksum of the package and the studies, so that no part outlives its code."""
    files = [*Path(sq.__file__).parent.rglob("*.py"), *HERE.glob("*.py")]
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(files)))


def markdown(rows, digits=3):
    frame = pd.DataFrame(rows)

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else f"{value:.{digits}f}"

    body = [map(cell, row) for row in frame.itertuples(index=False)]
    lines = [frame.columns, ["---"] * frame.shape[1], *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Study:
    def __init__(self, runs, **more):
        """Read the command line; `more` gives the help for the study's own options."""
        parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
        parser.add_argument("--runs", type=int, default=runs)
        parser.add_argument("--jobs", type=int, default=1)
        parser.add_argument("--dask", metavar="ADDRESS")
        parser.add_argument("--save", action="store_true", help="store the tables, whatever --runs")
        for name, text in more.items():
            parser.add_argument(f"--{name}", help=text)
        self.options = options = parser.parse_args()
        self.runs, self.name = options.runs, Path(sys.argv[0]).stem
        self.full = options.runs == runs or options.save
        self.backend, self.parts = lambda: joblib.parallel_config(n_jobs=options.jobs), []
        self.seconds = {}
        if options.dask is not None:
            from distributed import Client

            self.client = Client(options.dask)
            for name in ("harness", "models", "pointwise", "grid_designs", "grid_answers"):
                self.client.upload_file(str(HERE / f"{name}.py"))
            self.backend = lambda: joblib.parallel_config(backend="dask", n_jobs=-1)

    def resume(self, function, cells, folder=None, runs=None):
        """Return a list of `function(rng, cell, extra)` for each item of the dict `cells`.

        Finished parts are kept in `folder`, and are not run again. The seeds ignore `extra`. A run
        that raises gives its exception, and the others go on.
        """
        folder = Path(folder or Path.home() / ".cache" / "survquant" / f"{self.name}-{_version()}")
        folder.mkdir(parents=True, exist_ok=True)
        found, runs = {cell: [] for cell in cells}, runs or self.runs
        self.seconds = dict.fromkeys(cells, 0.0)
        for first in range(0, runs, PART):
            numbers = range(first, min(first + PART, runs))
            paths = {
                cell: folder / joblib.hash(repr((cell, cells[cell], numbers))) for cell in cells
            }
            wanted = [cell for cell in cells if not paths[cell].exists()]
            with self.backend():
                work = (joblib.delayed(_part)(function, one, cells[one], numbers) for one in wanted)
                for cell, part in zip(wanted, joblib.Parallel()(work), strict=True):
                    paths[cell].with_suffix(".new").write_bytes(pickle.dumps(part))
                    paths[cell].with_suffix(".new").replace(paths[cell])
            for cell, path in paths.items():
                part, seconds = pickle.loads(path.read_bytes())
                found[cell] += part
                self.seconds[cell] += seconds
            print(f"{numbers.stop} of {runs} runs are in {folder}", file=sys.stderr)
        return found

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
        self.say(f"## {title}\n\n{markdown(rows, digits)}")
        return pd.DataFrame(rows)

    def save(self):
        """Write results/<script>.md, unless the number of runs was changed without --save."""
        if self.full:
            title, _, about = sys.modules["__main__"].__doc__.strip().partition("\n")
            made = f"Made by `python vignettes/replications/{self.name}.py`"
            made += f", {self.runs} runs a cell." if self.runs > 1 else "."
            path = HERE / "results" / f"{self.name}.md"
            path.parent.mkdir(exist_ok=True)
            parts = [f"# {title.rstrip('.')}", about.strip(), made, *self.parts]
            path.write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")
