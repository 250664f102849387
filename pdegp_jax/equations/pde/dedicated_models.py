"""Recognition of typed equations for which the package has a dedicated model."""

import numpy as np

from pdegp_jax import equations
from pdegp_jax.equations.pde.terms import CONSTANT, names_in, terms_of, values_of


def dedicated_model(values: dict[str, float], coordinates: str) -> str | None:
    """Return the name of the dedicated model for this equation, or None if there is none.

    `values` holds the coefficient of each derivative. It is compared with the `forms` that each
    equation's command lists.
    """
    laplacian = "(" + " + ".join(f"u_{axis * 2}" for axis in coordinates.replace("t", "")) + ")"
    for name, command in equations.gather("command", "COMMAND").items():
        for form in command.forms if coordinates != "t" else ():
            # A form that names x alone is for one coordinate of space, whatever that is called.
            if "Δ" not in form and len(coordinates.replace("t", "")) > 1:
                continue
            text = form.replace("x", coordinates[0]).replace("Δu", laplacian)
            if _matches_form(values, text):
                return name
    return None


def _matches_form(values: dict[str, float], form: str) -> bool:
    """Return whether the coefficients match `form`, up to a common factor.

    Each name in a form must be positive and have terms of its own.
    """
    terms = {key: node for key, node in terms_of(form, False).items() if key != CONSTANT}
    if terms.keys() != values.keys():
        return False
    names = {key: [name.parts[0] for name in names_in(node)] for key, node in terms.items()}
    ones = values_of(terms, {name: 1.0 for own in names.values() for name in own})
    ratios = {key: values[key] / ones[key] for key in terms}
    return all(
        np.isclose(ratios[a] / ratios[b], 1) if names[a] == names[b] else ratios[a] / ratios[b] > 0
        for a in terms
        for b in terms
    )
