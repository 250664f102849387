"""ArviZ's plots of the chains. They take seconds, so the command line makes them in a subprocess.

Run as a module, this file reads the draws and the sampler's statistics as JSON from stdin, and
writes the pictures to stdout. It does not need JAX.
"""

import base64
import io
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdegp_jax.diagnostics.arviz_versions import imported_arviz, sampler_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arrays = dict[str, np.ndarray]
# Returns a base64 PNG for each kind of plot, and may have to wait for them.
PendingPlots = Callable[[], dict[str, str]]
Plotter = Callable[[Arrays, Arrays], PendingPlots]  # takes the draws and the sampler's statistics

_PICTURE_DPI = 120  # a figure ten inches wide then fills the page


def base64_png(figure: "Figure") -> str:
    """Return a figure as base64-encoded PNG, to be embedded in HTML."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(_PICTURE_DPI)
    # `savefig` would draw a figure with a constrained layout twice.
    FigureCanvasAgg(figure).print_png(buffer := io.BytesIO(), metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def plot_in_process(draws: Arrays, stats: Arrays) -> PendingPlots:
    """Return a function that plots the chains in this process when it is called."""
    return lambda: {kind: base64_png(figure) for kind, figure in sampler_figures(draws, stats)}


@contextmanager
def background_plotter() -> Iterator[Plotter]:
    """Start a subprocess, and yield a `Plotter` that can use it once.

    If the subprocess fails in any way, the plots are made in this process.
    """
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
    with ExitStack() as stack:
        try:
            # A killed child would leave its temporary files, such as matplotlib's stand-in cache.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            child = subprocess.Popen(
                command,
                stdin=pipe,
                stdout=pipe,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"TMPDIR": scratch},
            )
        except OSError:
            plotter: Plotter = plot_in_process
        else:
            stack.enter_context(child)
            stack.callback(child.kill)
            plotter = partial(_plot_in_child, child)
        yield plotter


def _plot_in_child(child: subprocess.Popen, draws: Arrays, stats: Arrays) -> PendingPlots:
    """Send the chains to the subprocess, and return a function that waits for its pictures."""
    assert child.stdin is not None
    plain = [{name: v.tolist() for name, v in part.items()} for part in (draws, stats)]
    with suppress(OSError), child.stdin:
        child.stdin.write(json.dumps(plain).encode())

    def pictures() -> dict[str, str]:
        assert child.stdout is not None
        try:
            return json.load(child.stdout)
        except ValueError:
            return plot_in_process(draws, stats)()

    return pictures


if __name__ == "__main__":
    import gc

    import matplotlib

    gc.disable()
    matplotlib.use("agg")
    imported_arviz()
    import matplotlib.pyplot

    given = [{name: np.array(v) for name, v in part.items()} for part in json.load(sys.stdin)]
    json.dump(plot_in_process(*given)(), sys.stdout)
    sys.stdout.close()
