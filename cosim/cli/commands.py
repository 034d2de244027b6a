"""The commands. Each imports its work only when it runs, so that ``--help`` is quick."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
import fmu_detector
import plant_models
from fmu_detector import InputError

from . import learn_arguments
from .log_flags import with_log_flags

if TYPE_CHECKING:
    from cosim import LogOptions, Result

app = typer.Typer(
    help="Catches stealthy sensor attacks on hybrid plants. Start with `demo`. For your own plant, "
    "`derive` a model from its FMU, `learn` one from a log, or write one with `init`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Model = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or a bundled name such as train-gate.")
]
Scenario = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A scenario file, or a bundled name such as train-gate-ramp."
    ),
]
Log = Annotated[Path, typer.Argument(metavar="LOG", help="A CSV, Parquet, xlsx, .mat or MDF file.")]
CleanLog = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="An attack-free log to measure on. Default: simulate."),
]
OutFile = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write in.")]
Backend = Annotated[
    str | None,
    typer.Option(
        metavar="pythonfmu|native", help="Python inside the FMU, or C with no dependency."
    ),
]
Platforms = Annotated[
    list[str] | None,
    typer.Option(
        metavar="linux64|win64|darwin64", help="Repeat for several. Default: all that can be built."
    ),
]
FailOnAlarm = Annotated[
    bool, typer.Option("--fail-on-alarm", help="Exit with 1 on an alarm, or with 2 if not judged.")
]
Report = Annotated[bool, typer.Option(help="Write the HTML report.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fmu-detector {fmu_detector.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _platforms(given: list[str] | None, context: typer.Context) -> list[str] | None:
    """``--platform a b`` and ``--platform a,b`` mean the same as repeating the option."""
    if context.args and not given:
        raise InputError(context.args[0], "is one argument too many; see --help")
    return [name for item in (*given, *context.args) for name in item.split(",")] if given else None


def _conclude(result: "Result", report: bool, fail_on_alarm: bool) -> None:
    from ..results.wording import not_judged
    from . import display

    display.result(result, report)
    detectors = result.summary["detectors"].values()
    if fail_on_alarm and any(each["alarm"] for each in detectors):
        raise typer.Exit(1)
    if fail_on_alarm and (not detectors or any(map(not_judged, detectors))):
        raise InputError("--fail-on-alarm", "too little was judged, so this is no pass; see above")


@app.command()
def demo(out: OutFolder = Path("demo")) -> None:
    """Run the paper's attack against the residual test, the paper's detector and ours."""
    from . import display

    display.demo(cosim.demo(out))


@app.command()
def init(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="What to call the files.")],
) -> None:
    """Write a commented model and scenario to start from."""
    from . import display

    display.starter(*cosim.init(name))


@app.command()
@with_log_flags
def check(
    model: Model,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Also list every assumption, conflict and gain.")
    ] = False,
    log: CleanLog = None,
    options: "LogOptions | None" = None,
) -> None:
    """Say whether a model is proved free of false alarms, what it catches, and what to change."""
    from . import check_display

    loaded = plant_models.load_model(model)
    check_display.show(loaded, cosim.check(loaded, log=log, options=options), verbose)


@app.command(context_settings={"allow_extra_args": True})
def export(
    context: typer.Context,
    model: Model,
    out: OutFile,
    block: Annotated[
        str, typer.Option(metavar="detector|plant|attack", help="The block to export.")
    ] = "detector",
    backend: Backend = None,
    platform: Platforms = None,
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The FMI version; 3 is native only.")] = 2,
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,NAME", help="The only outputs that get a connector. Default: all."
        ),
    ] = None,
    model_exchange: Annotated[
        bool, typer.Option(help="Offer Model Exchange too, in a native FMI 2 FMU.")
    ] = True,
) -> None:
    """Write a model's detector, plant or attack block as an FMU."""
    from . import display

    platforms = _platforms(platform, context)
    names = [name.strip() for item in outputs or () for name in item.split(",")]
    display.exported(
        cosim.export(
            model,
            out,
            block=block,
            backend=backend,
            platforms=platforms,
            fmi=fmi,
            outputs=names,
            model_exchange=model_exchange,
        )
    )


@app.command()
def modelica(
    model: Model,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="The library's folder, which gives it its name.")
    ],
    plant: Annotated[
        str | None,
        typer.Option(metavar="CLASS", help="Your model, to extend with the detector connected."),
    ] = None,
    plant_file: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The .mo file that holds it. Repeat for several."),
    ] = None,
) -> None:
    """Write a Modelica library, whose Detector you drag into a diagram."""
    from . import display

    display.exported(cosim.modelica(model, out, plant=plant, plant_files=plant_file or ()))


@app.command()
def run(
    scenario: Scenario,
    out: OutFolder,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="In place of the scenario's seed.")
    ] = None,
    backend: Backend = None,
    report: Report = True,
    fail_on_alarm: FailOnAlarm = False,
) -> None:
    """Co-simulate a scenario, an .ssp file or one .fmu; write trace, summary and report."""
    _conclude(
        cosim.run(scenario, out, seed=seed, backend=backend, report=report), report, fail_on_alarm
    )


@app.command(context_settings={"allow_extra_args": True})
def ssp(
    context: typer.Context,
    scenario: Scenario,
    out: OutFile,
    backend: Backend = None,
    platform: Platforms = None,
) -> None:
    """Write a whole scenario as one SSP file, for OMEdit and other hosts."""
    from . import display

    display.exported(
        cosim.export_ssp(scenario, out, backend=backend, platforms=_platforms(platform, context))
    )


@app.command(cls=learn_arguments.WithLists)
@with_log_flags
def monitor(
    model: Model,
    log: Log,
    out: OutFile,
    exact: Annotated[
        bool,
        typer.Option("--exact", help="Also find the earliest alarm that any detector could raise."),
    ] = False,
    report: Report = True,
    fail_on_alarm: FailOnAlarm = False,
    backend: Annotated[
        str | None,
        typer.Option(metavar="pythonfmu|native", help="Default: native if there is a compiler."),
    ] = None,
    options: "LogOptions | None" = None,
    exact_seconds: Annotated[
        float, typer.Option(metavar="S", help="After this long, --exact says how far it got.")
    ] = 600.0,
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SIGNAL...", help="Signals to judge without, such as a broken sensor."
        ),
    ] = None,
) -> None:
    """Run the detector over a recorded log: one row out for each sample in."""
    from . import display

    with display.progress("samples explained") if exact else nullcontext() as progress:
        result = cosim.monitor(
            model,
            log,
            out,
            options=options,
            exact=exact,
            report=report,
            backend=backend,
            exact_seconds=exact_seconds,
            progress=progress,
            ignore=ignore or (),
        )
    _conclude(result, report, fail_on_alarm)


@app.command()
@with_log_flags
def fit(
    model: Model,
    log: Log,
    out: OutFile,
    margin: Annotated[
        float,
        typer.Option(
            metavar="X", help="Each bound is this many times the least that explains the log."
        ),
    ] = 1.25,
    options: "LogOptions | None" = None,
) -> None:
    """Identify a model's dynamics and bounds from an attack-free log."""
    from . import display

    result = cosim.fit(model, log, out, options=options, margin=margin)
    display.fitted(result, out)
    if result.remaining_conflicts:
        raise typer.Exit(1)


@app.command(cls=learn_arguments.WithLists)
@with_log_flags
def derive(
    fmu: Annotated[Path, typer.Argument(metavar="PLANT.fmu", help="Your plant, as an FMU.")],
    out: OutFile,
    sample_time: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time between the sensors' readings.")
    ],
    noise: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=BOUND...", help="Each sensor, and its largest error."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH...", help="Of an input or a state."),
    ] = None,
    uncertain: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAMETER=10%...", help="A parameter of the FMU that may vary."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME...", help="The signals to watch; local variables will do."),
    ] = None,
    moving: Annotated[
        list[str] | None,
        typer.Option(metavar="INPUT...", help="Inputs that change between samples too."),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="An attack-free log of the real plant, to fit the bounds."
        ),
    ] = None,
    options: "LogOptions | None" = None,
) -> None:
    """Write the model of a plant from its own FMU, with a scenario that attacks it."""
    from . import derive_display, display

    with display.staged_progress() as advance:
        derived = cosim.derive(
            fmu, out, sample_time=sample_time, noise=learn_arguments.noise_bounds(noise or []),
            ranges=learn_arguments.ranges(ranges or []),
            uncertain=learn_arguments.uncertainties(uncertain or []), only=only or (),
            moving=moving or (), log=log, options=options,
            progress=lambda stage: advance(stage, 0, 1),
        )  # fmt: skip
    derive_display.show(derived, out)


@app.command(cls=learn_arguments.WithLists)
@with_log_flags
def learn(
    log: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Attack-free logs.")],
    out: OutFile,
    only: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN...", help="The columns to learn from.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN...", help="Columns to leave out.")
    ] = None,
    noise: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=BOUND...", help="The real sensors' noise, for a simulation."),
    ] = None,
    resolution: Annotated[
        float, typer.Option(metavar="STEP", help="The step to which later logs may be rounded.")
    ] = 0.0,
    hold: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long the alarm stays up. Default: 30 samples."),
    ] = None,
    caution: Annotated[
        float, typer.Option(metavar="X", help="Scales every margin; more gives fewer alarms.")
    ] = 1.0,
    allow_new_values: Annotated[
        bool, typer.Option("--allow-new-values", help="No alarm if a constant of the log moves.")
    ] = False,
    allow_new_states: Annotated[
        bool, typer.Option("--allow-new-states", help="No alarm at a new state of the switches.")
    ] = False,
    sample_time: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The model's. Default: the log's usual interval."),
    ] = None,
    report: Report = True,
    options: "LogOptions | None" = None,
) -> None:
    """Write a whole model from attack-free logs, with no structure given."""
    from . import display, learn_display

    with display.staged_progress() as advance:
        learnt = cosim.learn(
            log, out, only=only or (), ignore=ignore or (),
            noise=learn_arguments.noise_bounds(noise or []),
            resolution=resolution, hold=hold, caution=caution, allow_new_values=allow_new_values,
            allow_new_states=allow_new_states, options=options, report=report, progress=advance,
            sample_time=sample_time,
        )  # fmt: skip
    learn_display.show(learnt, out, report)


@app.command()
@with_log_flags
def widen(
    model: Model,
    log: Log,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="As monitor prints it. Default: the start."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="As monitor prints it. Default: the end."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write; it may be MODEL. Default: none."),
    ] = None,
    options: "LogOptions | None" = None,
) -> None:
    """After a false alarm, widen the bounds in conflict with a stretch that you vouch for."""
    from . import display, widen_display

    with display.staged_progress() as advance:
        widened = cosim.widen(
            model, log, out, start=start, end=end, options=options,
            progress=lambda stage: advance(stage, 0, 1),
        )  # fmt: skip
    widen_display.show(widened, out)


@app.command()
@with_log_flags
def bounds(
    model: Model,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    try_switch: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GUARD", help="Show what a further switch would catch, as in 'position >= 60'."
        ),
    ] = None,
    log: CleanLog = None,
    options: "LogOptions | None" = None,
) -> None:
    """Show what the detector is measured and proved to catch, and where it promises nothing."""
    found = cosim.bounds(model, try_switch or (), log=log, options=options)
    if as_json:
        typer.echo(json.dumps(found, indent=2))
    else:
        from . import bounds_display

        bounds_display.show(found)


@app.command()
def campaign(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A campaign file.")],
    out: OutFolder,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local processes."),
    ] = None,
    backend: Annotated[
        str | None,
        typer.Option(metavar="pythonfmu|native", help="Default: native if there is a compiler."),
    ] = None,
    replay: Annotated[
        int | None,
        typer.Option(metavar="RUN", help="Repeat one row of runs.csv in full, into DIR/run-RUN."),
    ] = None,
) -> None:
    """Sweep attacks and seeds, and compare detectors. Run it again to resume."""
    from . import display

    if replay is not None:
        display.result(cosim.replay(file, replay, out / f"run-{replay}", backend=backend), True)
        return
    with display.progress() as advance:
        result = cosim.campaign(
            file, out, jobs=jobs, scheduler=scheduler, backend=backend, progress=advance
        )
    display.campaign(result)
    if result.summary["unmet"]:
        raise typer.Exit(1)
