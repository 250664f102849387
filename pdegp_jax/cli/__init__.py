"""The `pdegp` command line, a thin layer that reads files, runs inference and writes results."""

import sys

from pdegp_jax.cli.app import app
from pdegp_jax.cli.options import in_terms_of_flags
from pdegp_jax.cli.progress import showing_progress
from pdegp_jax.support.files import error_text
from pdegp_jax.support.memory import explaining_exhaustion


def main() -> None:
    """Run `pdegp`. Bad input and file errors print one message and exit with status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with explaining_exhaustion(), showing_progress():
            app(prog_name="pdegp")
    except (ValueError, OSError) as error:
        print(f"Error: {in_terms_of_flags(error_text(error))}", file=sys.stderr)
        sys.exit(2)
