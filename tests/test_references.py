"""The study of the measurements that have a reference."""

import json
from pathlib import Path

import pytest

from examples.validation import references
from examples.validation.references import MEASUREMENTS, Measurement, Outcome, Reference
from pdegp_jax.cli import commands

AIR = Reference("speed", 343, "air", "m/s")


@pytest.mark.parametrize(
    ("status", "interval", "codes", "expected"),
    [
        (0, (340, 345), [], "Held"),
        (0, (340, 345), ["misfit"], "Held, with `misfit`"),
        (0, (360, 366), ["misfit", "misfit"], "Warned: `misfit`"),
        (0, (311, 322), [], "**Wrong in silence**"),
        (2, None, [], "Refused"),
        (1, None, [], "**Failed**"),
    ],
)
def test_verdict(status, interval, codes, expected):
    assert references.verdict(AIR, Outcome([], status, 0, codes, {"speed": interval})) == expected


def test_a_study_resumes_and_repeats_only_what_failed_or_changed(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("record,u\nfirst,1\nsecond,2\n")
    statuses, fitted = iter([0, 1, 0, 0, 0]), []

    def launch(arguments, log):
        fitted.append(Path(arguments[2]).read_text().split())
        (run := Path(arguments[arguments.index("--out") + 1])).mkdir(exist_ok=True)
        summary = {"parameters": {"speed": {"low": 343.04, "high": 350}}, "warning_codes": []}
        (run / "summary.json").write_text(json.dumps(summary))
        log.touch()
        return next(statuses)

    monkeypatch.setattr(references, "launch", launch)
    rows = [Measurement(n, n, "helmholtz a.csv", [AIR], ("record", n)) for n in ("first", "second")]
    rows.append(Measurement("absent", "absent", "helmholtz b.csv", [AIR]))

    def table(*flags):
        return list(references.table_lines(rows, tmp_path, tmp_path / "runs", flags))[2:]

    missed = "| `speed` (m/s) | 343 (air) | 343.04 to 350 | **Wrong in silence** |"
    assert table() == [
        f"| first {missed}",
        "| second | `speed` (m/s) | 343 (air) |  | **Failed** |",
    ]
    assert table() == table() == [f"| first {missed}", f"| second {missed}"]
    assert fitted == [["u", "1"], ["u", "2"], ["u", "2"]]
    table("--map")
    assert len(fitted) == 5


class ModelMadeError(Exception):
    """Ends a command just before it would fit."""


@pytest.mark.slow
@pytest.mark.parametrize("measurement", MEASUREMENTS, ids=lambda measurement: measurement.name)
def test_a_command_makes_a_model_with_the_quantities_to_judge(
    measurement, measured, pdegp, monkeypatch
):
    def stop(model, data, *_):
        raise ModelMadeError(*model.inferred, *model.equation.units)

    monkeypatch.setattr(commands, "infer", stop)
    with pytest.raises(ModelMadeError) as made:
        print(
            pdegp(" ".join([*references.arguments_of(measurement, measured, Path("run")), "--map"]))
        )
    names = {one.name.partition("[")[0] for one in measurement.references if not one.derive}
    assert names <= set(made.value.args)
