"""A count of what JAX compiles."""

from contextlib import contextmanager

import jax.monitoring


@contextmanager
def compilations():
    """Yield a list that gets the name of each program compiled, or read from JAX's cache."""
    names = []

    def listen(event, duration, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
