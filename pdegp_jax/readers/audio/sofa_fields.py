"""Arrangement of a SOFA file's measurements as sound fields, each sampled at several points."""

from typing import NamedTuple

import numpy as np

from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.audio.sofa_scene import Body

# Metres. A position that varies by less than this differs only by rounding, and counts as fixed.
_STATIONARY_TOLERANCE = 1e-6
# Sources lie on a sphere around the listener if their distances differ by less than this share.
_SPHERE_TOLERANCE = 0.01


class Fields(NamedTuple):
    """The points at which a file samples sound fields. Each point is a channel.

    Channels are in the order of emitter, measurement and receiver. By reciprocity they are the
    places of the emitters instead, and each receiver has its own field.
    """

    positions: np.ndarray  # (channels, 3)
    by_reciprocity: bool = False
    radiates: bool = False  # whether the listener is at the origin, with no walls around it
    setups: np.ndarray | None = None  # for each channel, a number for the emitter's place and turn


def arrange(
    listener: Body, source: Body, convention: str, is_free: bool, account: ReadReport
) -> Fields:
    """Decide from what moves which points sample a field, and in which frame.

    `is_free` says that there are no walls, so that only relative positions matter.
    """
    microphones, emitters = listener.points, source.points
    count, receivers, _ = microphones.shape
    is_source_turned = not _is_fixed(source.axes) or not _is_fixed(source.views)
    is_source_moved = not _is_fixed(emitters)
    seen = _by_emitter(listener.in_own_frame(emitters))
    is_head = "HRIR" in convention or "HRTF" in convention
    offsets = _by_emitter(emitters - listener.position)
    is_open = is_free and "Room" not in convention
    is_surrounded = is_open and _lie_around_origin(offsets)
    is_rigid = all(map(_is_fixed, (source.position, source.parts, source.views)))
    if is_source_turned and is_rigid and is_free and not is_head:
        account.note(
            "The source turns, so the positions are in its own frame: x is its view and z its up."
        )
        return _at_microphones(source.in_own_frame(microphones), emitters.shape[1])

    has_places = is_source_moved or emitters.shape[1] > 1
    # Loudspeakers that are fewer than an array's microphones are better taken one at a time.
    is_array = emitters.shape[1] > 1 and receivers > len(seen)
    if is_head or (has_places and not is_array and is_surrounded and _is_fixed(listener.parts)):
        account.form.append("by reciprocity, in the listener's frame")
        if not (is_head or np.allclose(seen, _by_emitter(emitters))):
            account.note(
                "The sources lie around the listener, so the positions are in its own frame: x is "
                "its view and z its up."
            )
        return Fields(seen, by_reciprocity=True, radiates=True)
    if has_places and not is_array and _is_fixed(microphones):
        account.form.append("by reciprocity, in the room's frame")
        if is_source_turned or not _is_fixed(listener.axes):
            account.note(
                "The source or the listener turns between measurements. That is ignored, which is "
                "right only if it has no directivity."
            )
        radiates = is_open and not listener.position.any()
        return Fields(_by_emitter(emitters), by_reciprocity=True, radiates=radiates)
    turns = np.broadcast_to(source.axes.reshape(count, 1, 9), (*emitters.shape[:2], 9))
    poses = _by_emitter(np.concatenate([emitters, turns, source.views], axis=2))
    return _at_microphones(microphones, emitters.shape[1], _numbered(poses).reshape(-1, count))


def check_one_field(
    setups: np.ndarray, channels: np.ndarray, positions: np.ndarray | None, account: ReadReport
) -> None:
    """Refuse or warn unless the channels sample one field, each at a point of its own.

    `positions` is None if the caller has given others, and so has placed the channels in one frame.
    """
    if len(distinct := np.unique(setups)) > 1:
        problem = (
            f"The source has {len(distinct):,} places, turns or emitters, so these channels hold "
            "no single field. Choose those of one with `channels`, such as "
            f"{_as_runs(channels[setups == setups[0]])}."
        )
        if positions is not None:
            raise ValueError(problem)
        account.note(problem)
    if positions is not None and (places := _numbered(positions).max() + 1) < len(channels):
        if places == 1:
            raise ValueError(
                f"All {len(channels):,} channels are at one point. If they are microphones, give "
                "their `positions`. If they are Ambisonics, use the microphones' own signals."
            )
        account.note(
            f"The {len(channels):,} channels are at only {places:,} points, and are taken as "
            "repeats. If they differ otherwise, as Ambisonics or an instrument's notes do, choose "
            "one at each point with `channels`."
        )


def _at_microphones(
    microphones: np.ndarray, emitters: int, poses: np.ndarray | None = None
) -> Fields:
    """Return a channel for each emitter, measurement and receiver.

    `poses` numbers the emitters' places and turns, with shape (emitters, measurements).
    """
    count, receivers, _ = microphones.shape
    poses = np.zeros((emitters, count), int) if poses is None else poses
    setups = poses + (poses.max() + 1) * np.arange(emitters)[:, None]
    return Fields(
        np.tile(microphones.reshape(-1, 3), (emitters, 1)), setups=setups.repeat(receivers)
    )


def _by_emitter(values: np.ndarray) -> np.ndarray:
    """Return values of shape (measurements, emitters, k) as rows, one emitter after another."""
    return values.swapaxes(0, 1).reshape(-1, values.shape[2])


def _is_fixed(values: np.ndarray) -> bool:
    return bool(np.ptp(values, axis=0).max() < _STATIONARY_TOLERANCE)


def _lie_around_origin(points: np.ndarray) -> bool:
    """True if the points lie on a sphere about the origin, and spread further than its radius."""
    radii = np.linalg.norm(points, axis=1)
    is_spread = len(points) > 2 and np.ptp(points, axis=0).max() > radii.max()
    return bool(is_spread and np.ptp(radii) < _SPHERE_TOLERANCE * radii.max())


def _numbered(rows: np.ndarray) -> np.ndarray:
    """Return a number for each row, which rows share if they differ only by rounding."""
    steps = np.round((rows - rows[:1]) / (2 * _STATIONARY_TOLERANCE)) + 0.0  # no negative zero
    return np.unique(steps, axis=0, return_inverse=True)[1].ravel()


def _as_runs(channels: np.ndarray) -> str:
    """Return channels as the command line takes them, such as 0-3,8."""
    runs = np.split(channels, np.flatnonzero(np.diff(channels) != 1) + 1)
    words = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return abridged(words).replace(", ", ",")
