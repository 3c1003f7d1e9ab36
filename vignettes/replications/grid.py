"""One grid of responses, models, conditions and answers, with every option at its default.

A design is a response, a model and a condition; a cell is one answer from its fits. Every pair of
settings that has a meaning meets in some cell, unless the package refuses it. There are 400 rows,
whose covariates are drawn from `pbc`. The lifetimes are Weibull with a median near 8, and the model
is right at every level. In a "null" design only x acts, and is straight in log time.

| Setting | Is |
|---|---|
| right, left, limit | about a quarter censored; `limit` is `Curv` with one limit |
| entry | two thirds enter late, up to time 7; those whose event comes first are never seen |
| competing | 70% of the events have the first cause, and `tau` is 0.3 |
| interval | visits 1 to 5 apart, until a random end |
| whole numbers | times, entries and limits are rounded; visits are shared, and 2 apart |
| follow-up ends | at 10, or no limit is under 6: the highest, or lowest, quantiles are hidden |
| cured share | a fifth never have the event; under left censoring they are zeros |
| rare levels | five levels, of which two hold 4% and 2% |
| 20 covariates | those of `pbc`, with their skewness and their rare flags |
| censoring follows | the signal is doubled, and moves censoring, entry, limits and visits with it |
| uneven weights | log-normal, with a log standard deviation of 0.8 |
| few clusters | 20 of unequal size, 4 of them treated, which share 30% of the variance |
| survey | 40 clusters in 4 strata, whose weights depend on the outcome |
| imputed | 30% of a covariate without effect is missing at random; 3 imputations are pooled |

Linear and additive models, and smooth ones in a null design, are for the log time, by `link="log"`
where the call has it. Under left censoring `location_reg` mirrors its default `trim`.

| Answer | Its truth, from the known distribution |
|---|---|
| predictions | the quantile at six real rows; for `location_reg`, its mean over `trim` |
| `compare` | the differences of those between the groups, or between two values of x |
| coefficients | the signal's, at that level; for `si()`, its direction with norm 1 |
| `anova`, `check` | every true hypothesis of a null design; the overall test of the right model |
| `after=` | the quantile among those who are free of any event at 4.5 |
| mean slope | the true slope's mean over the rows that `trim` keeps, averaged over samples |
| standardised | the quantile of the mixture over all of `pbc`, with one variable set |
| risk, rmst, time lost | those of the same mixture, at 8.5 |

With competing risks a quantile is where the first cause's incidence reaches `tau`. On whole numbers
it is interpolated, but is that of the rounded times for `~ 1`, `beran` and `location_reg`; slopes
and their coefficients are those before rounding, which are nearly the same. After 4.5 an additive
model, or a linear one with competing risks, is only nearly right, and that counts against it.

"errs" is the percentage of 95% intervals that miss, or of tests at 5% that reject, among those that
are given; "worst" is that of the cell's worst number. An open interval covers if its closed limit
does. "z" is the root mean square of the errors over their standard errors, which says little where
intervals are not symmetric. "said" has the warnings' first words, with their share of the runs.
A call that raises anything but a `SurvquantError` is a fault, and the script then fails.

A run that is stopped resumes where it was. `--only "si.*/imputed"` picks cells by
response/model/condition/answer, and asks each fit for every answer that matches.
"""

import re
import sys
import textwrap
from collections import Counter
from itertools import combinations, product

import numpy as np
import pandas as pd
from grid_answers import ANSWERS, run
from grid_designs import CONDITIONS, MODELS, RESPONSES, Design
from harness import HERE, Study, markdown

SETTINGS = ["response", "model", "condition"]
FAIR, WORST = (2, 8), 12  # percentages of errors
MARK = "<!-- replications/grid.py writes what lies between these two lines -->"


def probe(study):
    """Say which of the answers that have a meaning each response and model give, on one sample."""
    cells = {}
    for pair in product(RESPONSES, MODELS):
        both = [one for null in (False, True) if (one := Design(*pair, "plain", null)).meaningful]
        cells[both[0]] = tuple(
            name for name, answer in ANSWERS.items() if any(map(answer.applies, both))
        )
    found = study.resume(run, cells, study.options.parts, runs=1)
    return {
        (design.response, design.model): {
            name: "refused" not in one for name, one in outcomes.items()
        }
        for design, (outcomes,) in found.items()
    }


def _settings(design):
    return design.response, design.model, design.condition


def _marks(design):
    """Return what the plan spreads evenly."""
    return [
        *combinations(_settings(design), 2),
        *((name, design.null) for name in _settings(design)),
    ]


def _covering(candidates, needs, load):
    """Yield candidates until no pair is unmet: next that with the most, then the least `load`."""
    met, needed = set(), {one: set(needs(one)) for one in candidates}
    while any(own - met for own in needed.values()):
        best = max(candidates, key=lambda one: (len(needed[one] - met), -load(one)))
        met |= needed[best]
        yield best


def plan(offered, every=False):
    """Return the designs, each with its answers, so that every possible pair of settings meets.

    An answer goes first to designs that are fitted anyway. With `every`, each has all its answers.
    """
    possible = [Design(*one) for one in product(RESPONSES, MODELS, CONDITIONS, (False, True))]
    possible = [
        one for one in possible if one.meaningful and any(offered[one.response, one.model].values())
    ]
    chosen, used = {}, Counter()

    def load(design):
        return sum(used[mark] for mark in _marks(design))

    def gives(design, name):
        return offered[design.response, design.model].get(name) and ANSWERS[name].applies(design)

    for design in _covering(possible, lambda one: combinations(_settings(one), 2), load):
        chosen[design] = []
        used.update(_marks(design))
    for name in reversed(ANSWERS):
        fitted = [one for one in chosen if gives(one, name)]
        asked = list(_covering(fitted, _settings, lambda one: len(chosen[one])))
        met = {setting for one in asked for setting in _settings(one)}
        rest = [one for one in possible if gives(one, name)]
        for design in [
            *asked,
            *_covering(rest, lambda one, met=met: {*_settings(one)} - met, load),
        ]:
            chosen.setdefault(design, []).insert(0, name)
    if every:
        return {one: tuple(name for name in ANSWERS if gives(one, name)) for one in chosen}
    return {design: tuple(own or ["predictions"]) for design, own in chosen.items()}


def summarise(design, answer, runs):
    """Return a cell's row of the table, from its runs."""
    outcomes = [
        {"fault": str(one), "warnings": ()} if isinstance(one, Exception) else one[answer]
        for one in runs
    ]
    row = dict(zip(SETTINGS, _settings(design), strict=True)) | {
        "null": "yes" * design.null,
        "answer": answer,
    }
    row |= dict.fromkeys(["errs", "worst", "z", "NaN", "open"], np.nan)
    values = [one["value"] for one in outcomes if "value" in one]
    if values:
        missed, unbounded, z = (pd.DataFrame([one[j] for one in values]) for j in range(3))
        given, z = missed.count(), z.to_numpy()[np.isfinite(z) & (unbounded == 0)]
        row["NaN"] = 100 - 100 * given.sum() / len(outcomes) / missed.shape[1]
        if row["NaN"] < 90:
            row["errs"] = 100 * missed.sum().sum() / given.sum()
            row["worst"] = 100 * missed.mean()[given >= given.max() / 2].max()
            row["open"] = 100 * np.nanmean(unbounded)
            row["z"] = np.sqrt(np.mean(z**2)) if len(z) else np.nan
    said = Counter(text for one in outcomes for text in sorted(one["warnings"]))
    said.update(f"refused: {one['refused'][:60]}" for one in outcomes if "refused" in one)
    notes = [
        f"{text} ({count / len(runs):.0%})"
        for text, count in said.most_common(3)
        if count >= len(runs) / 20
    ]
    faults = Counter(one["fault"] for one in outcomes if "fault" in one)
    notes += [f"FAULT {text} ({count})" for text, count in faults.items()]
    return row | {"faults": faults.total(), "said": "; ".join(notes).replace("|", "/")}


def overview(rows, offered):
    """Return the manual's table: for each setting and answer, the rate of its worst cell."""
    table = []
    for k, (setting, names) in enumerate(
        zip(SETTINGS, (RESPONSES, MODELS, CONDITIONS), strict=True)
    ):
        for name in names:
            table.append({"": f"`{name}`" if setting == "model" else name})
            for answer in ANSWERS:
                rates = rows.errs[(rows[setting] == name) & (rows.answer == answer)]
                tried = [
                    own[answer]
                    for pair, own in offered.items()
                    if name in pair[k : k + 1] and answer in own
                ]
                if rates.notna().any():
                    entry = (
                        f"**{rates.max():.0f}**" if rates.max() > WORST else f"{rates.max():.0f}"
                    )
                else:
                    entry = "none" if len(rates) or (tried and not any(tried)) else ""
                table[-1][answer] = entry
    return table


def verdict(rows, runs):
    scored = rows.errs.dropna()
    shares = [scored.between(*FAIR).mean(), (scored < FAIR[0]).mean(), (scored > FAIR[1]).mean()]
    return (
        f"Of {len(scored)} cells, with {runs} runs each, {shares[0]:.0%} err in {FAIR[0]}% to "
        f"{FAIR[1]}% of their answers, {shares[1]:.0%} less often and {shares[2]:.0%} more often. "
        f"The mean is {scored.mean():.1f}%, and {(scored > WORST).sum()} are above {WORST}%. "
        f"Another {len(rows) - len(scored)} are refused or nearly always NaN, and "
        f"{(rows.faults > 0).sum()} have a fault."
    )


def refusals(offered):
    table = {response: {"response": response} for response in RESPONSES}
    for (response, model), own in offered.items():
        refused = [name for name in own if not own[name]]
        table[response][model] = "all" if len(refused) == len(own) else ", ".join(refused)
    return list(table.values())


def picked(offered, pattern):
    """Return the designs of the plan, with every answer whose cell's name matches."""
    cells = {
        design: tuple(one for one in own if re.search(pattern, "/".join((*_settings(design), one))))
        for design, own in plan(offered, every=True).items()
    }
    return {design: own for design, own in cells.items() if own}


def main():
    study = Study(200, parts="a folder for the finished parts", only="a pattern that picks cells")
    offered, only = probe(study), study.options.only
    cells = plan(offered) if only is None else picked(offered, only)
    if not cells:
        sys.exit(f"No cell of the plan matches {only!r}.")
    found = study.resume(run, cells, study.options.parts)
    rows = pd.DataFrame([summarise(one, name, found[one]) for one in cells for name in cells[one]])
    rows = rows.sort_values(["model", "condition"], kind="stable")
    shown, doubtful = rows.drop(columns="faults"), (rows.errs > FAIR[1]) | (rows.faults > 0)
    study.say(words := textwrap.fill(verdict(rows, study.runs), 100))
    study.table(f"Cells above {FAIR[1]}%, or with a fault", shown[doubtful], 1)
    study.table("Every cell", shown, 1)
    study.table("Refused on a plain sample", refusals(offered))
    study.say(f"The runs took {sum(study.seconds.values()) / 60:.0f} minutes of one core.")
    if only is None and study.full:
        study.save()
        page = HERE.parent / "validation.md"
        before, _, after = page.read_text(encoding="utf-8").split(MARK)
        middle = f"\n\n{markdown(overview(rows, offered))}\n\n{words}\n\n"
        page.write_text(MARK.join((before, middle, after)), encoding="utf-8")
    return int(rows.faults.any())


if __name__ == "__main__":
    sys.exit(main())
