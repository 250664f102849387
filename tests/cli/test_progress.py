import time

from pdegp_jax.cli import progress
from pdegp_jax.support.progress import PROGRESS_LOGGER, announce


def test_a_step_is_named_after_a_silence_and_again_while_it_lasts(caplog):
    lines, printed = progress.ProgressLines(100.0), {}
    steps = {0: ("Reading",), 1: ("Scanning `D`",), 30: ("",), 60: ("Sampling", "1 of 9")}
    steps[62] = "Sampling", "2 of 9"
    caplog.set_level("DEBUG", PROGRESS_LOGGER.name)
    for second in range(85):
        if second in steps:
            announce(*steps[second])
            lines.handle(caplog.records[-1])
        printed[second] = lines.line_at(100.0 + second)
    assert [line for line in printed.values() if line] == [
        "[   3 s] Scanning D\n",
        "[  23 s] Scanning D\n",
        "[  60 s] Sampling: 1 of 9\n",
        "[  80 s] Sampling: 2 of 9\n",
    ]


def test_the_lines_reach_a_log_while_the_step_is_still_running(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    handlers, text = list(PROGRESS_LOGGER.handlers), ""
    with progress.showing_progress():
        announce("Checking each sensor")
        while not text.endswith("\n"):
            time.sleep(0.05)
            text += capsys.readouterr().err
    assert text.endswith(" s] Checking each sensor\n")
    assert PROGRESS_LOGGER.handlers == handlers
