"""Adds the current format's missing fixtures: python -m tests.stored.make. Never rewrite one."""

import pickle
import re
from pathlib import Path

import numpy as np

import survquant as sq
from survquant.storage import FORMAT
from tests.support import MODELS, OTHER_RESPONSES, answer, fit, other_fit, simulate

if __name__ == "__main__":
    folder, data = Path(__file__).parent / f"format{FORMAT}", simulate(100, entry=True)
    folder.mkdir(exist_ok=True)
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
    fits["link"] = sq.cqr("Surv(exp(z), d) ~ s(x) + g", data, link="log")
    typed = data.assign(y=np.where(data.time < 0.5, "<0.5", data.time.round(3).astype(str)))
    fits["typed"] = sq.cqr("Cens(y) ~ x + g", typed)
    halves = {
        f"r{k}": 1 + np.where(data.id // 2 % 8 == k, 2 * (data.id % 2) - 1, 0) for k in range(8)
    }
    for name, survey in (("strata", "id %% 5"), ("replicates", None)):
        design = sq.Survey(survey) if survey else sq.Survey(replicates=r"r\d", scale=1)
        fits[name] = sq.cqr("Surv(z, d) ~ x + cluster(id)", data.assign(**halves), survey=design)
    frames = [data.assign(w=data.w.mask(data.id < 10, value)) for value in (-0.5, 0, 0.5)]
    for name, right in (("pooled", "x + w"), ("pooled_curve", "s(w)")):
        fits[name] = sq.pool(sq.cqr(f"Surv(z, d) ~ {right}", frame) for frame in frames)
    for name, result in fits.items():
        stored = {"result": result, "answer": answer(result).tolist()}
        if not (path := folder / f"{name}.pickle").exists():
            path.write_bytes(pickle.dumps(stored, protocol=4))
