"""The notes that say which of the readings a result rests on."""

import numpy as np

from pdegp_jax.fields.copies import merged_copies
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import is_in_space, subset_notes
from pdegp_jax.support.diagnostic import Diagnostic


def reading_notes(model: Model, data: Observations) -> list[Diagnostic]:
    """Return the notes on a prepared model and its readings: any subset, and any copies."""
    return subset_notes(model) + copy_notes(model, data)


def copy_notes(model: Model, data: Observations) -> list[Diagnostic]:
    """Return a note if `prepare_problem` has masked copies among these readings."""
    data = data if model.whole_sweep is None else model.whole_sweep[1]
    if not (count := int((is_copy := merged_copies(data, is_in_space(model))).sum())):
        return []
    row = np.nonzero(is_copy)[-1].min()
    place = in_degrees(data.reference, np.asarray(data.x)[row][None])[0]
    finding = (
        f"{count:,} of {count + present(data).sum():,} readings repeat{'s' * (count == 1)} the "
        f"coordinates and the value of another, {'the first ' * (count > 1)}at "
        f"({', '.join(f'{value:.7g}' for value in place)}). Equal readings were merged into one, "
        "since copied rows and repeats that agree by rounding would hide the noise."
    )
    return [Diagnostic("merged_copies", finding)]
