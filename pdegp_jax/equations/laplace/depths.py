"""Layers of sources at several depths, for the half-space kernel.

Each depth is parametrised by its ratio to the one above, which keeps the layers in order. Two
regional layers continue them downwards, and hold the wavelengths that are longer than the survey.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import numpyro.distributions as dist

from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Params

MOST_DEPTHS = 3  # each layer adds two parameters, a kernel to evaluate and a further search
# The prior range of a layer's depth over the one above. Closer layers would look like one.
_DEPTH_RATIO_RANGE = 1.5, 30.0
_TYPICAL_DEPTH_RATIO = 3.0  # sets the starting points for a new layer, within that range
# The amplitude of the regional layers grows as this power of their depth. It is 1/2 for random
# masses on one level, and 1 for masses that fill a volume. The prior spans both, and is narrow,
# since a survey holds few long waves and its optimum would otherwise drop them.
REGIONAL_EXPONENT, _REGIONAL_EXPONENT_PRIOR = "regional_exponent", (0.75, 0.25)
_REGIONAL_LAYERS = 2  # a third changes the intervals by a few percent, and costs another kernel
# The regional layers reach the survey's width below this many times the deepest fitted depth.
_LEAST_REGIONAL_DEPTH_RATIO = 8.0

Layer = tuple[Any, Any]  # a depth and an amplitude


def layers(params: Params) -> list[Layer]:
    """Return the depth and amplitude of each layer, from the shallowest down."""
    found = [(params["scale"], params["amplitude"])]
    for number in range(2, layer_count(params) + 1):
        found.append(
            (found[-1][0] * params[f"depth_ratio_{number}"], params[f"amplitude_{number}"])
        )
    return found


def regional_layers(params: Params, width: Any) -> list[Layer]:
    """Return the layers that continue the spectrum of the fitted ones to beyond this width.

    Parameters without a regional exponent have none.
    """
    if REGIONAL_EXPONENT not in params:
        return []
    depth, amplitude = layers(params)[-1]
    ratio = (_LEAST_REGIONAL_DEPTH_RATIO + width / depth) ** (1 / _REGIONAL_LAYERS)
    steps = (ratio**number for number in range(1, _REGIONAL_LAYERS + 1))
    return [(depth * step, amplitude * step ** params[REGIONAL_EXPONENT]) for step in steps]


def regional_priors() -> Params:
    """Return the prior of the one parameter that the regional layers add."""
    return {REGIONAL_EXPONENT: dist.Normal(*_REGIONAL_EXPONENT_PRIOR)}


def layer_count(params: Params) -> int:
    """Return the number of layers that these parameters, or priors, describe."""
    return 1 + sum(name.startswith("depth_ratio_") for name in params)


def deeper_scales(params: Params) -> Params:
    """Return the depths after the first, as `scale_2` and so on."""
    deeper = enumerate(layers(params)[1:], 2)
    return {f"scale_{number}": np.asarray(depth) for number, (depth, _) in deeper}


def next_layer_priors(priors: Params) -> Params:
    """Return the priors of the two parameters that one more layer adds."""
    number = layer_count(priors) + 1
    return {
        f"depth_ratio_{number}": dist.LogUniform(*_DEPTH_RATIO_RANGE),
        f"amplitude_{number}": priors["amplitude"],
    }


def guesses_with_extra_layer(params: Params, _: Observations) -> list[Params]:
    """Return three starting points for a fit with one more layer than `params` has.

    They add a weak layer above the others, add a strong one below, or split the deepest in two.
    """
    *others, (last, size) = stack = layers(params)
    top, half = (stack[0][0] / _TYPICAL_DEPTH_RATIO, stack[0][1] / 10), _TYPICAL_DEPTH_RATIO**0.5
    split = [(last / 1.2, size / half), (last * half * 1.2, size)]
    guesses = [top, *stack], [*stack, (2 * _TYPICAL_DEPTH_RATIO * last, size)], [*others, *split]
    return [params | _as_params(guess) for guess in guesses]


def _as_params(stack: list[Layer]) -> Params:
    """Convert layers back to named parameters, as the inverse of `layers`."""
    found = {"scale": stack[0][0], "amplitude": stack[0][1]}
    for number, ((above, _), (depth, size)) in enumerate(pairwise(stack), 2):
        found |= {f"depth_ratio_{number}": depth / above, f"amplitude_{number}": size}
    return found
