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
Pictures = Callable[[], dict[str, str]]  # gives each kind's picture, and may wait for it
Painter = Callable[[Arrays, Arrays], Pictures]  # of the draws and the statistics


def png(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def paint_here(draws: Arrays, stats: Arrays) -> Pictures:
    return lambda: {kind: png(figure) for kind, figure in sampler_figures(draws, stats)}


@contextmanager
def painting_aside() -> Iterator[Painter]:
    """A painter for one use. If its process fails in any way, the work is done here."""
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
    try:
        helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError:
        yield paint_here
        return

    def paint(draws: Arrays, stats: Arrays) -> Pictures:
        assert helper.stdin is not None
        plain = [{name: v.tolist() for name, v in part.items()} for part in (draws, stats)]
        with suppress(OSError), helper.stdin:
            helper.stdin.write(json.dumps(plain).encode())

        def pictures() -> dict[str, str]:
            assert helper.stdout is not None
            try:
                return json.load(helper.stdout)
            except ValueError:
                return paint_here(draws, stats)()

        return pictures

    with helper:
        try:
            yield paint
        finally:
            helper.kill()


if __name__ == "__main__":
    import gc

    import matplotlib

    gc.disable()
    matplotlib.use("agg")
    imported_arviz()
    import matplotlib.pyplot

    given = [{name: np.array(v) for name, v in part.items()} for part in json.load(sys.stdin)]
    json.dump(paint_here(*given)(), sys.stdout)
    sys.stdout.close()
