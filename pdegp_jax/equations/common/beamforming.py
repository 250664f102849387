"""Guesses of the next lobes, from the plane waves that explain most of the whitened readings."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from pdegp_jax.equations.common.lobes import Lobe, Lobes, as_lobes, as_params
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Equation, Params
from pdegp_jax.inference.information import Moments, information, moments_of_fields
from pdegp_jax.inference.model import Model

# If the prior gives less than this share of the information, no spectrum can move the estimate by
# much of a standard deviation, and lobes are not worth their time.
_LEAST_SHARE_FOR_LOBES = 0.02
# The step between trial directions, in radians of phase at the farthest sensor: a third of a beam.
_BEAM_PHASE_STEP = 0.7
_MOST_TRIAL_DIRECTIONS = 3000  # which bounds the time; a fit can still climb from a beam's flank
# A few plane waves make up the field if they leave less than this share of its whitened energy,
_SPARSE_REST = 0.25
# and if each is one of at least this many degrees of freedom, since else any few would.
_FREEDOM_PER_WAVE = 4
# The share of diffuse fields in which each of two quick tests lets a lobe be tried. That costs a
# compilation, and the evidence then decides.
_TRIAL_LEVEL = 0.05
_BROAD_SPREAD = 0.6  # in radians: the guess for a lobe that stands for one side of the array


class _Beams(NamedTuple):
    """One field's whitened readings, and the whitened readings of the trial plane waves."""

    readings: np.ndarray  # (rows,)
    waves: np.ndarray  # (directions, rows, parts); the parts are polarisations, or cosine and sine
    freedom: float  # the number of the field's modes that stand above the noise


def guesses_with_more_lobes(
    equation: Equation,
    lobes: Lobes,
    scanned: str,
    k: np.ndarray,
    stretch: float,
    params: Params,
    data: Observations,
) -> list[Params]:
    """Return starts for a fit with further lobes, or none if no lobe could matter.

    `k` holds the length of the wave vector in each field, and `scanned` names its parameter.
    """
    model, found = Model({}, equation), as_lobes(params)
    if not found and information(model, params, data, scanned).prior_share < _LEAST_SHARE_FOR_LOBES:
        return []
    step, along = _trial_traces(lobes, float(k.max() * lobes.size))
    across = np.sqrt(np.maximum(1 - (along**2).sum(1, keepdims=True), 0))
    directions = np.hstack([along, across, 0 * across])[:, : len(lobes.axes)] @ lobes.axes
    fields = [
        _beams(own, k.flat[own.field % k.size] * directions)
        for own in moments_of_fields(model, params, data)
    ]
    chosen, rests = _pursuit(fields, lobes.most - len(found))
    per_wave = np.mean([own.freedom / own.waves.shape[2] for own in fields])
    counts = np.arange(1, len(rests) + 1)
    is_sparse = (rests < _SPARSE_REST) & (_FREEDOM_PER_WAVE * counts <= per_wave)
    # On a flat array, a wrong physical parameter can make one-sided waves look diffuse.
    is_seen_whole = not found and lobes.rank == len(lobes.axes)
    if is_seen_whole and not is_sparse.any() and _looks_diffuse(fields, along):
        return []
    total = 1 + sum(lobe.power for lobe in found)

    def narrow(index: int, power: float) -> Lobe:
        return Lobe(along[index] / stretch, step, power * total)

    if not found and is_sparse[1:].any() and not is_sparse[0]:
        waves = chosen[: 1 + np.argmax(is_sparse)]
        guesses = [[narrow(index, power) for index in waves] for power in (1.0, 10.0)]
    else:
        guesses = [[*found, narrow(index, 0.5)] for index in chosen[:2]]
        broad = Lobe(_mean_trace(fields, along, lobes) / stretch, _BROAD_SPREAD, total)
        guesses.append([*found, broad if found else dataclasses.replace(broad, power=30.0)])
    return [params | as_params(guess) for guess in guesses]


def _trial_traces(lobes: Lobes, phase: float) -> tuple[float, np.ndarray]:
    """Return a step, and the parts along the array of unit vectors about that far apart."""
    is_flat = lobes.rank < len(lobes.axes)
    free = lobes.rank - (not is_flat)
    step = min(_BEAM_PHASE_STEP / phase, 0.25)
    step = max(step, ((4 if is_flat else 13) / _MOST_TRIAL_DIRECTIONS) ** (1 / free))
    ticks = np.linspace(-1, 1, 2 * round(1 / step) + 1)
    if is_flat:
        grid = np.stack(np.meshgrid(*[ticks] * free), axis=-1).reshape(-1, free)
        return step, grid[(grid**2).sum(1) <= 1]
    if free == 1:
        angles = np.arange(0, 2 * np.pi, step)
        return step, np.column_stack([np.cos(angles), np.sin(angles)])
    # The Fibonacci lattice covers the sphere evenly.
    index = np.arange(count := round(4 * np.pi / step**2))
    heights, angles = (2 * index + 1) / count - 1, np.pi * (3 - 5**0.5) * index
    radii = np.sqrt(1 - heights**2)
    return step, np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def _beams(moments: Moments, wave_vectors: np.ndarray) -> _Beams:
    """Whiten one field's readings, less its sources, and what its rows read of each plane wave."""
    data: Any = moments.data
    waves = np.exp(1j * wave_vectors @ (data.x - data.x.mean(0)).T)[..., None]
    gains = np.ones(len(data.x)) if data.weight is None else data.weight
    if data.direction is not None:
        gains = gains + 1j * np.einsum("n...i,ji->jn...", data.direction, wave_vectors)
    if data.of_vectors:  # two polarisations across the wave vector
        waves = waves * (gains @ np.linalg.svd(wave_vectors[:, None])[2][:, 1:].mT)
    else:
        waves = waves * gains[..., None]
    if not np.iscomplexobj(data.y):
        waves = np.concatenate([waves.real, waves.imag], axis=-1)
    whitening = moments.whitening()
    rest = data.y - moments.mean - moments.sources @ moments.strengths()
    freedom = len(rest) - np.sum(np.abs(whitening) ** 2 @ moments.noise)
    return _Beams(whitening @ rest, np.tensordot(waves, whitening, (1, 1)).swapaxes(1, 2), freedom)


def _explained(beams: _Beams) -> np.ndarray:
    """Return the energy of the readings that each trial wave explains by itself."""
    gram = beams.waves.conj().mT @ beams.waves
    # A wave that has been projected out, or that the rows cannot read, explains nothing.
    gram += (1e-6 * np.abs(gram).max() + 1e-300) * np.eye(gram.shape[1])
    overlap = (beams.readings @ beams.waves.conj())[..., None]
    return (overlap.conj() * np.linalg.solve(gram, overlap)).real.sum((1, 2))


def _pursuit(fields: list[_Beams], count: int) -> tuple[list[int], np.ndarray]:
    """Choose waves one by one, by orthogonal matching pursuit in all fields at once.

    Return their indices, and after each the share of the field's energy that is left.
    """
    chosen, rests = [], []
    energy = sum(np.vdot(own.readings, own.readings).real for own in fields)
    of_noise = sum(len(own.readings) - own.freedom for own in fields)
    for _ in range(max(count, 2)):
        chosen.append(best := int(np.argmax(sum(map(_explained, fields)))))
        bases = [np.linalg.qr(own.waves[best])[0] for own in fields]
        fields = [
            own._replace(
                readings=own.readings - basis @ (basis.conj().T @ own.readings),
                waves=own.waves - basis @ (basis.conj().T @ own.waves),
            )
            for own, basis in zip(fields, bases, strict=True)
        ]
        rests.append(sum(np.vdot(own.readings, own.readings).real for own in fields))
    return chosen, (np.array(rests[:count]) - of_noise) / max(energy - of_noise, 1e-300)


def _looks_diffuse(fields: list[_Beams], directions: np.ndarray) -> bool:
    """Return whether neither one wave nor a broad pattern over the directions stands out."""
    per_part = 2 if np.iscomplexobj(fields[0].readings) else 1
    parts, beams = sum(own.waves.shape[2] for own in fields), max(own.freedom for own in fields)
    strongest = np.max(sum(map(_explained, fields)))
    chance_of_wave = chdtrc(per_part * parts, per_part * strongest) * beams
    # Rao's score test for a power that is a polynomial of second degree in the direction.
    terms = np.column_stack([np.ones(len(directions)), directions])
    patterns = np.einsum("ja,jb->abj", terms, terms)[np.triu_indices(terms.shape[1])]
    score, fisher = np.zeros(len(patterns)), np.zeros(2 * [len(patterns)])
    for own in fields:
        waves = np.hstack(list(own.waves))
        changes = (np.repeat(patterns, own.waves.shape[2], 1)[:, None] * waves) @ waves.conj().T
        changes *= own.freedom / np.trace(changes[0]).real
        excess = np.outer(own.readings, own.readings.conj()) - np.eye(len(waves))
        score += np.tensordot(changes.conj(), excess).real
        fisher += np.tensordot(changes.conj(), changes, ((1, 2), (1, 2))).real
    weights, _, rank, _ = np.linalg.lstsq(fisher, score, rcond=1e-6)
    chance_of_pattern = chdtrc(max(rank - 1, 1), per_part / 2 * score @ weights)
    return bool(min(chance_of_wave, chance_of_pattern) > _TRIAL_LEVEL)


def _mean_trace(fields: list[_Beams], along: np.ndarray, lobes: Lobes) -> np.ndarray:
    """Return the mean of the trial traces, weighted by the energy that each explains."""
    weights = np.sum([_explained(own) for own in fields], axis=0) + 1e-300
    mean = np.average(along, axis=0, weights=weights)
    return mean if lobes.rank < len(lobes.axes) else mean / (np.linalg.norm(mean) or 1)
