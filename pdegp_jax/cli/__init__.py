"""The `pdegp` command: arguments in, files out."""

import logging
import os
import sys
from pathlib import Path

import jax

from pdegp_jax.cli.app import app
from pdegp_jax.cli.options import in_terms_of_flags


def main() -> None:
    _keep_compiled_code()
    logging.getLogger("pdegp_jax").addHandler(logging.NullHandler())  # printed with the results
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="pdegp")
    except (ValueError, OSError) as error:
        print(f"Error: {in_terms_of_flags(str(error))}", file=sys.stderr)
        sys.exit(2)


def _keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up or there is no place for it."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdegp_jax"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
