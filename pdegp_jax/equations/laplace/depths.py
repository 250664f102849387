"""Layers of sources at several depths, for the half-space kernel.

Each depth is parametrised by its ratio to the one above, which keeps the layers in order. A
regional layer below them holds the longest wavelengths. A survey has too few of those to call for
a layer, yet a continuation upward depends on them.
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
REGIONAL_RATIO = "regional_ratio"  # the regional layer's amplitude over the deepest other one's
# The scale and shape of its Weibull prior, whose mode is 2: potential fields grow with wavelength.
# The density vanishes at 0, so that only evidence can drop the layer, and not the lack of it. It
# falls steeply beyond 5, or the layer could take over the field and leave the noise to the others.
_REGIONAL_RATIO_PRIOR = 3.0, 2.0
# The layer lies at the sum of these multiples of the deepest other depth and the survey's width.
# Its field then stays correlated across about half of the survey.
_REGIONAL_DEPTH_IN_DEPTHS, _REGIONAL_DEPTH_IN_WIDTHS = 2.0, 0.25

Layer = tuple[Any, Any]  # a depth and an amplitude


def layers(params: Params) -> list[Layer]:
    """Return the depth and amplitude of each layer, from the shallowest down."""
    found = [(params["scale"], params["amplitude"])]
    for number in range(2, layer_count(params) + 1):
        found.append(
            (found[-1][0] * params[f"depth_ratio_{number}"], params[f"amplitude_{number}"])
        )
    return found


def layers_with_regional(params: Params, width: Any) -> list[Layer]:
    """Return all layers under a survey of this width, with the regional one if `params` has it."""
    depth, amplitude = (found := layers(params))[-1]
    if REGIONAL_RATIO not in params:
        return found
    deeper = _REGIONAL_DEPTH_IN_DEPTHS * depth + _REGIONAL_DEPTH_IN_WIDTHS * width
    return [*found, (deeper, params[REGIONAL_RATIO] * amplitude)]


def regional_priors() -> Params:
    """Return the prior of the one parameter that the regional layer adds."""
    return {REGIONAL_RATIO: dist.Weibull(*_REGIONAL_RATIO_PRIOR)}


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
