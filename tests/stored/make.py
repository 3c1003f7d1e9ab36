"""Writes the current format's fixtures: python -m tests.stored.make. Never rewrite older ones."""

import pickle
import re
from pathlib import Path

import numpy as np

import survquant as sq
from survquant.storage import FORMAT
from tests.support import MODELS, OTHER_RESPONSES, answer, fit, other_fit, simulate

if __name__ == "__main__":
    folder, data = Path(__file__).parent / f"format{FORMAT}", simulate(100, entry=True)
    folder.mkdir()
    data["id"] = np.arange(100) // 2
    fits = {model: fit(model, data) for model in MODELS}
    fits |= {f"{model}_fixed": fit(model, data, fixed=True) for model in ("local", "additive")}
    fits["spline"] = sq.cqr("Surv(z, d) ~ pspline(x, df=3) + s(w, by=g, k=5) + g", data)
    fits["entry"] = sq.cqr("Surv(entry, z, d) ~ s(x) + cluster(id)", data, [0.3, 0.5])
    fits["bases"] = sq.cqr("Surv(-z, d, type='left') ~ poly(x, 2) + ns(w, 2) + factor(g)", data)
    fits["nonlinear"] = sq.location_reg("Surv(z, d) ~ a * exp(b * x)", data, start={"a": 1, "b": 0})
    others = simulate(100, entry=True, only_x=True, responses=True)
    fits |= {re.sub(r"\W+", "_", name): other_fit(name, others) for name in OTHER_RESPONSES}
    fits["direction"] = sq.cqr("Surv(z, d) ~ si(x, w)", data, direction=[2, -1])
    fits["spread"] = sq.cqr("Surv(round(3 * z), d) ~ s(x)", data, ties="spread")
    barren = data.assign(g=data.g.where(data.id > 4, "c"), d=data.d * (data.id > 4))
    fits["hidden"] = sq.cqr("Surv(z, d) ~ x + g", barren)
    fits["hidden_additive"] = sq.cqr("Surv(z, d) ~ s(x) + g", barren)
    for name, result in fits.items():
        stored = {"result": result, "answer": answer(result).tolist()}
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored, protocol=4))
