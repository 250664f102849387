"""The Typer application: the arguments, options and help of each command.

The work is done in `commands`, which is imported late to keep `--help` fast.
"""

from collections.abc import Callable, Iterable
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from pdegp_jax.cli import destinations, options, run_folder
from pdegp_jax.cli.options import COMMANDS
from pdegp_jax.equations.common.command import Command
from pdegp_jax.equations.common.options import Option

_READING_SECTION_TITLE = "Reading the file"
_FILE_KINDS = "a text table, an .xlsx workbook, or a grid (netCDF, GeoTIFF, ESRI or Surfer)"


class _AlphabeticalGroup(TyperGroup):
    """A command group whose help lists the commands alphabetically."""

    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands)


class _SectionedHelpCommand(TyperCommand):
    """A command whose help groups the options under headings, without needing Rich."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (p for p in self.get_params(ctx) if isinstance(p, TyperArgument))
        return ["[OPTIONS]", *(_argument_label(a) for a in arguments if not a.hidden)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if isinstance(parameter, TyperArgument):
                    record = _argument_label(parameter), record[1]
                kind = f"{parameter.param_type_name.capitalize()}s"
                title = getattr(parameter, "rich_help_panel", None) or kind
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _argument_label(argument: TyperArgument) -> str:
    """Return an argument as the help shows it, such as FILE or [MORE...], without its type."""
    label = str(argument.name).upper() + "..." * (argument.nargs != 1)
    return label if argument.required else f"[{label}]"


class _FitGroup(TyperGroup):
    """The group of `pdegp fit`, which accepts options both before and after the equation."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for index, word in enumerate(args):
            if word in self.commands and self._only_options(word, args[:index]):
                return super().parse_args(ctx, [word, *args[:index], *args[index + 1 :]])
        if args and "--help" not in args:
            *others, last = self.commands
            ctx.fail(
                f"Expected the equation, {', '.join(others)} or {last}, before the file. Check "
                "its spelling, and that of any option before it."
            )
        return super().parse_args(ctx, args[:1] and ["--help"])

    def _only_options(self, equation: str, words: list[str]) -> bool:
        """True if `words` are complete options, so the next word is no option's value."""
        params = self.commands[equation].params
        flags_with_value = {
            flag for p in params if not getattr(p, "is_flag", True) for flag in p.opts
        }
        awaits_value = False
        for word in words:
            if not (awaits_value or word.startswith("-")):
                return False
            awaits_value = not awaits_value and word in flags_with_value
        return not awaits_value


app = typer.Typer(
    cls=_AlphabeticalGroup,
    help="Reconstruct fields from sparse sensors with Gaussian processes that solve a PDE.",
    no_args_is_help=True,
    context_settings={"max_content_width": 100},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # importing Rich would take longer than all the rest of --help
)
_fit = typer.Typer(
    cls=_FitGroup,
    short_help="Estimate a field and its physical parameters from readings.",
    help="Estimate a field and its physical parameters from readings. "
    "`pdegp fit EQUATION --help` lists the options.",
    subcommand_metavar="EQUATION FILE",
    rich_markup_mode=None,
    no_args_is_help=True,
)
app.add_typer(_fit, name="fit")


def _import_commands() -> Any:
    """Set up the process, and return the module `commands`.

    The import takes seconds, so it waits until the arguments have been parsed.
    """
    from pdegp_jax.cli import process

    process.prepare()
    from pdegp_jax.cli import commands

    return commands


def _with_options(panels: dict[str, Iterable[Option]], hidden: Iterable[Option] = ()) -> Callable:
    """Return a decorator that declares the options in a command's `**raw_options` to Typer.

    `panels` maps each heading of the help to its options. The `hidden` options are accepted, but
    not listed.
    """
    declared = {
        o.name: _typer_parameter(o, panel) for panel, listed in panels.items() for o in listed
    }
    declared |= {o.name: _typer_parameter(o, None) for o in hidden if o.name not in declared}

    def decorate(function: Any) -> Any:
        *explicit, _ = Signature.from_callable(function).parameters.values()
        function.__signature__ = Signature([*explicit, *declared.values()])
        return function

    return decorate


def _typer_parameter(option: Option, panel: str | None) -> Parameter:
    """Return an option as a keyword parameter for Typer. A `panel` of None hides it."""
    info = typer.Option(
        "/".join(option.spellings),
        help=option.help,
        metavar=option.metavar,
        rich_help_panel=panel,
        hidden=panel is None,
    )
    annotation = Annotated[option.kind | None, info]  # type: ignore[name-defined]
    return Parameter(
        option.name, Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation
    )


def _add_equation(equation: str, command: Command) -> None:
    """Register `pdegp fit EQUATION`, with the options that apply to that equation."""
    layout = (
        *(options.VECTOR_OPTIONS if command.vectors else options.LAYOUT_OPTIONS),
        options.DIM_OPTION,
    )
    may_be_timed = command.timed or command.needs is not None
    read_options = (
        *layout,
        *options.PHASE_OPTIONS * command.phasors,
        *options.TIME_OPTIONS * may_be_timed,
        *options.SELECTION_OPTIONS * (may_be_timed or command.spectral),
    )
    read_options += options.AUDIO_OPTIONS * command.spectral
    sound = " Sound may be WAV, FLAC or SOFA." * command.spectral
    panels: dict[str, Iterable[Option]] = {
        "Model (V is a known value, and LOW:HIGH a prior range)": command.options,
        _READING_SECTION_TITLE: (*read_options, *options.TABLE_OPTIONS),
        "Sensors (by default, the fit looks for outliers and sensor errors, and allows for them)": (
            *options.SENSOR_OPTIONS,
            options.IDEAL_SENSORS_OPTION,
        ),
        "Inference": (
            options.MAP_OPTION,
            options.OPTIMUM_ONLY_OPTION,
            *options.SAMPLING_OPTIONS,
            options.RESUME_OPTION,
        ),
    }

    # Other equations' options are accepted, so that the error can say that they do not apply.
    @_fit.command(equation, help=command.help, short_help=command.help, cls=_SectionedHelpCommand)
    @_with_options(panels, hidden=(*options.READER_OPTIONS, *options.ALL_MODEL_OPTIONS))
    def fit(
        file: Annotated[Path, typer.Argument(help=f"The readings: {_FILE_KINDS}.{sound}")],
        more: Annotated[
            list[Path] | None,
            typer.Argument(
                help="More sound files, from further microphones.", hidden=not command.spectral
            ),
        ] = None,
        out: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("run"),
        **raw_options: Any,
    ) -> None:
        raw_options |= {"more": more or []}
        inputs = [file, *destinations.named_files(raw_options)]
        with run_folder.claimed(out, inputs, samples=not raw_options["map"]):
            _import_commands().fit(equation, file, out, raw_options)


for _equation, _command in COMMANDS.items():
    _add_equation(_equation, _command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"pdegp {version('pdegp-jax')}")
        raise typer.Exit


@app.callback()
def _global_options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(cls=_SectionedHelpCommand)
@_with_options(
    {
        "Predicting on a grid instead of at points": options.GRID_OPTIONS,
        _READING_SECTION_TITLE: (*options.TIME_OPTIONS, *options.TABLE_OPTIONS),
    }
)
def predict(
    run: Annotated[Path, typer.Argument(help="A fit's output folder, or a saved result.")],
    points: Annotated[
        Path | None,
        typer.Argument(help=f"The points to predict at, in the fit's coordinates: {_FILE_KINDS}."),
    ] = None,
    out: Annotated[
        Path,
        typer.Option(
            help="The file to write: CSV, .nc for netCDF, .tif for GeoTIFF, or .wav for sound."
        ),
    ] = Path("field.csv"),
    **raw_options: Any,
) -> None:
    """Predict the field of an earlier fit at new points, or on a grid."""
    _import_commands().predict(run, points, out, raw_options)


@app.command(cls=_SectionedHelpCommand, short_help="Choose where to put further sensors.")
@_with_options({_READING_SECTION_TITLE: options.TABLE_OPTIONS})
def suggest(
    run: Annotated[Path, typer.Argument(help="A fit's output folder, or a saved result.")],
    candidates: Annotated[
        Path, typer.Argument(help=f"The possible sensor positions: {_FILE_KINDS}.")
    ],
    count: Annotated[int, typer.Option(help="The number of sensors to place.")] = 5,
    region: Annotated[
        Path | None,
        typer.Option(
            help="A table of the points whose uncertainty is to be reduced. By default, the "
            "candidates."
        ),
    ] = None,
    parameter: Annotated[
        str | None,
        typer.Option(
            help="Reduce the uncertainty of this physical parameter instead of the field's."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")] = Path("suggested.csv"),
    **raw_options: Any,
) -> None:
    """Choose the places at which further sensors would most reduce an earlier fit's uncertainty."""
    _import_commands().suggest(run, candidates, count, region, parameter, out, raw_options)


@app.command(cls=_SectionedHelpCommand, short_help="Reconstruct further frames of a vector field.")
@_with_options(
    {
        _READING_SECTION_TITLE: (
            *options.VECTOR_OPTIONS,
            *options.PHASE_OPTIONS,
            *options.TIME_OPTIONS,
            *options.SELECTION_OPTIONS,
            *options.TABLE_OPTIONS,
        )
    }
)
def fill(
    run: Annotated[Path, typer.Argument(help="A fit's output folder, or a saved result.")],
    files: Annotated[
        list[Path],
        typer.Argument(help=f"Files with one frame, or a frame per time. Each is {_FILE_KINDS}."),
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")] = Path("frames.csv"),
    **raw_options: Any,
) -> None:
    """Reconstruct more frames of a vector field, with the points and parameters of a fit."""
    _import_commands().fill(run, files, out, raw_options)


@app.command(cls=_SectionedHelpCommand, short_help="Show how a file is read, without fitting.")
@_with_options({_READING_SECTION_TITLE: options.READER_OPTIONS})
def inspect(
    file: Annotated[Path, typer.Argument(help=f"A sound file, {_FILE_KINDS}.")],
    **raw_options: Any,
) -> None:
    """Show how a file is read: column roles and units, sensors, times and missing readings."""
    from pdegp_jax.cli import inspection

    inspection.show(file, options.parse_options(options.READER_OPTIONS, raw_options))


@app.command(short_help="Fit a simulated measurement, as a first example.")
def demo(
    out: Annotated[Path, typer.Option(help="The folder for the data and results.")] = Path("demo"),
) -> None:
    """Simulate a measurement, and infer its physics, its sources and its field."""
    equation, simulate = next((name, c.demo) for name, c in COMMANDS.items() if c.demo)
    with run_folder.claimed(out, inputs=[]):
        _import_commands().demo(equation, simulate(), out)
