"""Every model, with its defaults, on the censored and truncated data sets of survival and KMsurv.

These are the sets of 100 rows or more, but for other layouts of the same patients. Each has a
continuous covariate x, a second one w, and a group g, where it has them. The models are `~ 1`,
`beran(~ g)`, `beran(~ s(x))`, `s(x)`, `s(x, by=g)`, `x + w + g`, `s(x) + w + g`, `si(x, w, g)`,
`location_reg` and `sdr`, at tau 0.1, 0.25 and 0.5. Those with coefficients take the logarithm of a
time since diagnosis, and an age as it is.

A sign disagrees if both it and `coxph`'s are significant at 5%, and they point opposite ways. For
`si()` it is read with the link. For quantiles the rows are binned by g, and into up to five
slices of the fit that each expect five events by the quantile; on fewer, `survfit`'s interval is
too short. The quantile of a mixture lies among those of its parts, so a bin disagrees if that
interval, at 99%, misses the middle 90% of its fitted values. One bin in a hundred may by chance.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import SERIAL, Study
from real import load

import survquant as sq

TAUS = (0.1, 0.25, 0.5)
# The entry, time and event; x, w and g; then any cluster, and any subset.
SETS = {
    "survival::bladder": ("", "stop", "event", "number", "size", "rx", "", "enum == 1"),
    "survival::bladder2": ("start", "stop", "event", "number", "size", "rx", "id"),
    "survival::cgd": ("tstart", "tstop", "status", "age", "weight", "treat", "id"),
    "survival::colon": ("", "time", "status", "nodes", "age", "rx", "", "etype == 2"),
    "survival::diabetic": ("", "time", "status", "age", "risk", "trt", "id"),
    "survival::flchain": ("age", "exit", "death", "log(flc)", "mgus", "sex"),
    "survival::gbsg": ("", "rfstime", "status", "nodes", "log1p(pgr)", "hormon"),
    "survival::heart": ("start", "stop", "event", "age", "year", "transplant", "id"),
    "survival::jasa": ("", "futime", "fustat", "age", "", "surgery"),
    "survival::lung": ("", "time", "status == 2", "age", "`ph.ecog`", "sex"),
    "survival::mgus": ("", "futime", "death", "age", "hgb", "sex"),
    "survival::mgus2": ("", "futime", "death", "age", "hgb", "sex"),
    "survival::myeloid": ("", "futime", "death", "", "sex == 'm'", "trt"),
    "survival::myeloma": ("entry", "futime", "death", "year", "", ""),
    "survival::nafld1": ("", "futime", "status", "age", "bmi", "male"),
    "survival::nwtco": ("", "edrel", "rel", "age", "stage", "histol"),
    "survival::pbc": ("", "time", "status == 2", "log(bili)", "age", "sex"),
    "survival::rats": ("", "time", "status", "", "sex == 'm'", "rx", "litter"),
    "survival::rats2": ("time1", "time2", "status", "", "", "trt", "id"),
    "survival::retinopathy": ("", "futime", "status", "age", "risk", "trt", "id"),
    "survival::rotterdam": ("", "dtime", "death", "nodes", "log1p(pgr)", "size"),
    "survival::stanford2": ("", "time", "status", "age", "t5", ""),
    "survival::transplant": ("", "futime", "event == 'ltx'", "year", "age", "abo"),
    "survival::udca1": ("", "futime", "status", "log(bili)", "stage", "trt"),
    "survival::veteran": ("", "time", "status", "karno", "age", "celltype"),
    "KMsurv::aids": ("infect", "8 - induct", "infect == infect", "", "", "adult"),
    "KMsurv::alloauto": ("", "time", "delta", "", "", "type"),
    "KMsurv::bfeed": ("", "duration", "delta", "agemth", "yschool", "smoke"),
    "KMsurv::bmt": ("", "t2", "d3", "z1", "z8", "group"),
    "KMsurv::burn": ("", "T3", "D3", "Z4", "Z2", "Z1"),
    "KMsurv::channing": ("ageentry", "age", "death", "", "", "gender"),
    "KMsurv::kidney": ("", "time", "delta", "", "", "type"),
    "KMsurv::kidtran": ("", "time", "delta", "age", "gender", "race"),
    "KMsurv::pneumon": ("", "chldage", "hospital", "mthage", "nsibs", "urban"),
    "KMsurv::rats": ("", "time", "tumor", "", "", "trt", "litter"),
    "KMsurv::std": ("", "time", "rinfct", "age", "yschool", "race"),
}


def prepared(name):
    """The rows, under the same column names for every data set."""
    spec = dict(zip(("entry", "time", "event", "x", "w", "g", "id", "subset"), SETS[name]))  # noqa: B905
    data = load(name).query(spec.pop("subset")) if "subset" in spec else load(name)
    rows = pd.DataFrame({role: data.eval(text) for role, text in spec.items() if text}).dropna()
    rows = rows.astype({role: float for role in ("event", "x", "w") if role in rows})
    rows = rows.assign(g="level " + rows.g.astype(str)) if "g" in rows else rows
    return rows[rows.time > rows.get("entry", 0)].reset_index(drop=True)


def calls(rows):
    """Yield each model that the columns allow: its name, front door, formula, and if it logs."""
    late, terms = "entry" in rows, [term for term in "xwg" if term in rows]
    left, extra = "Surv(entry, time, event)" if late else "Surv(time, event)", "id" in rows
    smooth, rest = "x" in rows, "".join(f" + {term}" for term in terms[1:])
    for name, door, right, allowed, logged in [
        ("~ 1", sq.cqr, "1", True, False),
        ("beran(g)", sq.beran, "g", "g" in rows, False),
        ("beran(x)", sq.beran, "s(x)", smooth, False),
        ("s(x)", sq.cqr, "s(x)", smooth, False),
        ("s(x, by=g)", sq.cqr, "s(x, by=g)", smooth and "g" in rows, False),
        ("linear", sq.cqr, " + ".join(terms), True, not late),
        ("additive", sq.cqr, "s(x)" + rest, smooth and rest, not late),
        ("si", sq.cqr, f"si({', '.join(terms)})", smooth and rest, not late),
        ("location_reg", sq.location_reg, " + ".join(terms), not late, True),
        ("sdr", sq.sdr, " + ".join(terms), smooth and rest, not late),
    ]:
        if allowed:
            response = left.replace("time", "log(time)") if logged else left
            yield name, door, f"{response} ~ {right}{' + cluster(id)' * extra}", logged


def statistics(fit, rows, name):
    """Each coefficient's z at each level, positive where it lengthens the time."""
    table = fit.tidy().drop("Intercept", errors="ignore")
    if name == "si":
        pairs = zip(fit.index(rows).T.to_numpy(), fit.predict(rows).T.to_numpy(), strict=True)
        slopes = [pd.Series(index).corr(pd.Series(link)) for index, link in pairs]
        table["statistic"] *= np.repeat(np.sign(slopes), len(table) // len(TAUS))
    return table.reindex(columns=["tau", "statistic"]).assign(model=name).reset_index()


def binned(fitted, rows, tau, grouped):
    """Yield the name and the fitted values of each slice of the fit, and of each group."""
    known = fitted.dropna()
    count = int(np.clip(len(known) * tau // 5, 1, 5))
    slices = known.groupby(np.ceil(count * known.rank(pct=True)))
    yield from ((f"slice {k:g} of {count}", part) for k, part in slices if len(part) >= 20)
    if grouped:
        filled = fitted.fillna(np.inf).groupby(rows.g)
        yield from ((f"g = {g}", part) for g, part in filled if np.isfinite(part).mean() > 0.9)


def in_r(rows, members):
    """Return coxph's z for each column, and survfit's quantile and limits for each bin."""
    terms = rows.filter(["x", "w", "g"])
    matrix = pd.get_dummies(terms, prefix_sep="[T.", drop_first=True, dtype=float)
    matrix = matrix.rename(columns=lambda name: name + "]" * ("[" in name))
    base = {"entry": rows.get("entry", 0), "time": rows.time, "event": rows.event}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{k}.csv" for k in range(4)]
        columns = pd.DataFrame(base | {"id": rows.get("id", rows.index)}).join(matrix)
        columns.to_csv(paths[0], index=False)
        members.to_csv(paths[1], index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *paths], check=True)
        return pd.read_csv(paths[2]), pd.read_csv(paths[3])


def sweep(name):
    """Return a data set's signs and bins, each beside R's, and its refused calls."""
    rows, signs, bins, members, refused = prepared(name), [], [], [], []
    for model, door, formula, logged in calls(rows):
        try:
            levels = {"tau": TAUS} if door in (sq.cqr, sq.beran) else {}
            fit = door(formula, rows, control=SERIAL, **levels)
            fit.summary()
        except sq.SurvquantError as error:
            refused.append({"data": name, "model": model, "message": str(error)})
            continue
        if hasattr(fit, "tidy"):
            signs.append(statistics(fit, rows, model))
        for tau, fitted in fit.predict(rows).items() if levels else ():
            fitted = np.exp(fitted) if logged else fitted
            for label, part in binned(fitted, rows, tau, "g" in formula.split("~")[1]):
                low, high = np.quantile(part, [0.05, 0.95], method="nearest")
                members.append(pd.DataFrame({"bin": len(bins), "tau": tau, "row": part.index}))
                bins.append({"model": model, "tau": tau, "rows": label, "low": low, "high": high})
    nothing = pd.DataFrame({"bin": [-1], "tau": 0.5, "row": 0})
    cox, curves = in_r(rows, pd.concat([*members, nothing]))
    signs = pd.concat(signs).merge(cox, on="term").assign(data=name)
    bins = pd.DataFrame(bins, columns=["model", "tau", "rows", "low", "high"])
    return signs, bins.join(curves.set_index("bin")).assign(data=name), refused


if __name__ == "__main__":
    study = Study(runs=1)
    warnings.simplefilter("ignore")
    signs, bins, refused = zip(*map(sweep, SETS), strict=True)
    signs, bins = pd.concat(signs), pd.concat(bins)
    signs = signs[(signs.statistic.abs() > 1.96) & (signs.z.abs() > 1.96)]
    signs["disagrees"] = signs.statistic * signs.z > 0  # a higher hazard is a shorter time
    slack = 1.01  # a smooth curve passes beside tied times
    bins["disagrees"] = (bins.lower > bins.high * slack) | (bins.upper * slack < bins.low)
    counts = [
        table.groupby("model", sort=False).disagrees.agg(**{what: "size", f"{what} off": "sum"})
        for what, table in (("bins", bins), ("signs", signs))
    ]
    study.table("Comparisons", pd.concat(counts, axis=1).fillna(0).astype(int).reset_index())
    for title, table, columns in [
        ("Signs that disagree", signs, ["term", "statistic", "z"]),
        ("Bins that disagree", bins, ["rows", "low", "high", "km", "lower", "upper"]),
    ]:
        off = table[table.disagrees].astype({"tau": str})[["data", "model", "tau", *columns]]
        study.table(title, off, digits=1) if len(off) else study.say(f"## {title}\n\nNone.")
    if any(refused):
        study.table("Refused", [row for rows in refused for row in rows])
    study.save()
