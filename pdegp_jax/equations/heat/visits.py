"""Recognising a few logs of a borehole, between which the probe's calibration may shift.

Rock changes little from one visit to the next, so a shift of a few times the noise would otherwise
pass for a diffusivity that is tens of times too high.
"""

import numpy as np

from pdegp_jax.fields.observations import Observations

_MOST_VISITS = 12  # more would be a logger's record, whose sensors stay in place
_LEAST_DEPTHS_PER_VISIT = 8  # fewer are likelier to be fixed sensors than one probe
_LONGEST_VISIT_SHARE = 0.1  # of the shortest pause between two visits


def visit_borders(data: Observations) -> np.ndarray | None:
    """Return a time within each pause between visits, or None unless the readings are a few logs.

    A log is brief, and has more depths than there are logs.
    """
    depths, times = np.asarray(data.x).T
    distinct = np.unique(times)
    if len(times) > 2 * _MOST_VISITS * len(np.unique(depths)):  # spares a long record the search
        return None
    steps = np.diff(distinct)
    for pauses in range(min(len(steps), _MOST_VISITS - 1), 0, -1):
        last = np.sort(np.argsort(-steps)[:pauses])
        durations = distinct[np.r_[last, -1]] - distinct[np.r_[0, last + 1]]
        borders = distinct[last] + steps[last] / 2
        visit = np.searchsorted(borders, times)
        counts = np.bincount(np.unique(np.c_[visit, depths], axis=0)[:, 0].astype(int))
        is_brief = durations.max() <= _LONGEST_VISIT_SHARE * steps[last].min()
        # A logger that stays for a while reads each depth again and again.
        is_one_pass = len(times) <= 2 * counts.sum()
        if is_brief and is_one_pass and counts.min() >= max(_LEAST_DEPTHS_PER_VISIT, pauses + 2):
            return borders
    return None
