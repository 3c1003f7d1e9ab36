"""Rows that are spells of one subject's follow-up, as ``survSplit`` and ``tmerge`` make them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from survquant.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Spells:
    """Each row's place in its subject's follow-up.

    Attributes
    ----------
    order : (n,) the rows by subject, then by time
    continues : (n,) in that order, whether a row only carries on the one before it
    time_varying, recurrent : how many subjects change their covariates, or go on after an event
    """

    order: Ints
    continues: Bools
    time_varying: int
    recurrent: int

    def ends(self) -> tuple[Ints, Ints]:
        """Return the first and last row of each unbroken stretch, in the order of the first."""
        first = self.order[~self.continues]
        last = self.order[~np.append(self.continues[1:], False)]
        by_first = np.argsort(first)
        return first[by_first], last[by_first]


def find_spells(
    cluster: Ints | None,
    entry: Floats | None,
    time: Floats,
    event: Bools,
    weights: Floats,
    columns: Iterable[np.ndarray],
) -> Spells | None:
    """Return the spells, or None unless the clusters are subjects.

    A subject is never at risk twice at once. The members of a family or a clinic are.
    """
    if cluster is None or entry is None:
        return None
    order = np.lexsort((entry, cluster))
    before, after = order[:-1], order[1:]
    same = cluster[before] == cluster[after]
    if np.any(same & (entry[after] < time[before])):
        return None
    changed = np.zeros(len(same), dtype=bool)
    for column in columns:
        old, new = column[before], column[after]
        changed |= (old != new) & ((old == old) | (new == new))  # NaN differs from itself
    unbroken = (entry[after] == time[before]) & (weights[after] == weights[before])
    return Spells(
        order=order,
        continues=np.append(False, same & unbroken & ~changed & ~event[before]),
        time_varying=len(np.unique(cluster[after][same & changed])),
        recurrent=len(np.unique(cluster[after][same & event[before]])),
    )
