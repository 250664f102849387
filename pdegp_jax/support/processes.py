"""Synchronisation of the processes of a distributed run."""

import jax
from jax.experimental import multihost_utils


def wait_for_all() -> None:
    """Block until all processes arrive here, and raise `RuntimeError` if one has died.

    A collective operation would not do, because it gives up on a late process after 30 s.
    """
    if jax.process_count() == 1:
        return
    try:
        with multihost_utils.live_devices(jax.devices()) as alive:
            gone = set(jax.devices()) - set(alive)
    except multihost_utils.ProcessFailureError as error:
        gone = error.failed_devices
    if gone:
        numbers = ", ".join(map(str, sorted({device.process_index for device in gone})))
        raise RuntimeError(f"Process {numbers} of this run has died, so its share is missing.")
