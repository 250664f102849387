"""Messages on what a long computation is doing, which the command line shows."""

import logging

PROGRESS_LOGGER = logging.getLogger("pdegp_jax.progress")


def announce(activity: str, detail: str = "") -> None:
    """Log, at the level INFO, what is being done from now on, and how far it has come.

    An empty `activity` says that something else shows the progress, such as a bar.
    """
    text = f"{activity}: {detail}" if detail else activity
    level = logging.INFO if activity else logging.DEBUG
    PROGRESS_LOGGER.log(level, "%s", text, extra={"activity": activity})
