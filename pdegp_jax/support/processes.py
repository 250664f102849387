"""Where the processes of a distributed run meet."""

import jax
from jax.experimental.multihost_utils import ProcessFailureError, live_devices


def wait_for_all() -> None:
    """For as long as they are alive. A collective would give up on a late one after 30 s."""
    if jax.process_count() == 1:
        return
    try:
        with live_devices(jax.devices()) as alive:
            gone = set(jax.devices()) - set(alive)
    except ProcessFailureError as error:
        gone = error.failed_devices
    if gone:
        numbers = ", ".join(map(str, sorted({device.process_index for device in gone})))
        raise RuntimeError(f"Process {numbers} of this run has died, so its share is missing.")
