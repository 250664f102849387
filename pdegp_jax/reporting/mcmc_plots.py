"""ArviZ's plots of the chains. They take seconds, so a command leaves them to another process.

Run as a module, it reads their arguments from its input and prints the pictures. It needs no JAX.
"""

import base64
import io
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from pdegp_jax.diagnostics.arviz_versions import imported_arviz, sampler_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arrays = dict[str, np.ndarray]
PendingPlots = Callable[[], dict[str, str]]  # gives each kind's picture, and may wait for it
Plotter = Callable[[Arrays, Arrays], PendingPlots]  # of the draws and the statistics


def base64_png(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def plot_in_process(draws: Arrays, stats: Arrays) -> PendingPlots:
    return lambda: {kind: base64_png(figure) for kind, figure in sampler_figures(draws, stats)}


@contextmanager
def background_plotter() -> Iterator[Plotter]:
    """A painter for one use. If its process fails in any way, the work is done here."""
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
    try:
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError:
        yield plot_in_process
        return

    def plot(draws: Arrays, stats: Arrays) -> PendingPlots:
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

    with child:
        try:
            yield plot
        finally:
            child.kill()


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
