"""The commands and their arguments. Each imports its own module late, so that --help is quick."""

from pathlib import Path
from typing import Annotated, Literal

import typer

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML configuration.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one decision record per line.")]
Encoding = Annotated[
    str | None, typer.Option(help="The file's code page, such as cp1252, if it is not Unicode.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="Settles numbers such as 1,234.")
]
Dates = Annotated[
    Literal["day-first", "month-first", "spreadsheet", "epoch"] | None,
    typer.Option(help="Settles dates such as 01/02/2026 or 46054."),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of an xlsx workbook that has several.")]
Wide = Annotated[bool, typer.Option("--wide", help="The table has a column for each stream.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"monitor {version('fwer-monitor')}")
        raise typer.Exit


@app.callback()
def _monitor(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Watch many data streams, and keep the chance of any false alarm within alpha."""


@app.command()
def run(
    config: ConfigPath,
    log_level: Annotated[Literal["debug", "info", "warning", "error"], typer.Option()] = "info",
) -> None:
    """Run the daemon."""
    from monitor.cli import run as command

    command.run(config, log_level)


@app.command()
def demo(
    listen: Annotated[
        str | None,
        typer.Option(help="Host and port. The default is 127.0.0.1:9464, if it is free."),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop when the data runs out.")] = False,
) -> None:
    """Run the daemon with bundled data flowing through it."""
    from monitor.cli import demo as command

    command.demo(listen, once)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sample of your data.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The default is standard output.")
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The times, or a template such as '{year}-W{week}'."),
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="It names streams. Repeatable.")
    ] = None,
    value: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Watch only this. Repeatable.")
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="ARM", help="The control arm of an experiment.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    sheet: Sheet = None,
    wide: Wide = False,
) -> None:
    """Work out what a file holds, and draft a commented configuration for it."""
    from monitor.cli import init as command
    from monitor.draft.findings import Answers
    from monitor.ingest.files.options import FileOptions

    options = FileOptions(encoding=encoding, decimal=decimal, dates=dates, sheet=sheet, wide=wide)
    command.init(file, output, options, Answers(time, tuple(by or ()), tuple(value or ()), control))


@app.command()
def check(config: ConfigPath) -> None:
    """Validate a configuration and print its guarantees."""
    from monitor.cli import check as command

    command.check(config)


@app.command("compile")
def compile_all() -> None:
    """Compile every loop now, so that no later command or start has to."""
    from monitor.cli import compile as command

    command.compile_all()


@app.command()
def topics(config: ConfigPath) -> None:
    """Print what the daemon's own Kafka topics need, as commands that make them."""
    from monitor.cli import topics as command

    command.topics(config)


@app.command()
def replay(
    config: ConfigPath,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="[TOPIC=]FILE...", help="CSV, xlsx, JSON or Parquet. A dash is standard input."
        ),
    ],
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report, with charts.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Also write the decisions as CSV."),
    ] = None,
    verdict: Annotated[
        bool,
        typer.Option("--verdict", help="Exit with 0 for pass, 3 for fail, 4 for inconclusive."),
    ] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    sheet: Sheet = None,
    wide: Wide = False,
) -> None:
    """Print the decisions that the daemon would make on a file."""
    from monitor.cli import replay as command
    from monitor.ingest.files.options import FileOptions

    options = FileOptions(encoding=encoding, decimal=decimal, dates=dates, sheet=sheet, wide=wide)
    raise typer.Exit(command.replay(config, files, options, as_json, report, output, verdict))


@app.command()
def simulate(
    config: ConfigPath,
    family: Annotated[str | None, typer.Option(help="Needed if there are several.")] = None,
    effect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[HYPOTHESIS=]VALUE",
            help="The true value, in the units of `null`. Others stay at their nulls. Repeatable.",
        ),
    ] = None,
    affected: Annotated[int, typer.Option(min=1, help="Streams of a `by` with the effect.")] = 1,
    correlation: Annotated[float, typer.Option(help="Between any two streams.")] = 0.0,
    sd: Annotated[float | None, typer.Option(help="The data's true sd.")] = None,
    per_record: Annotated[
        float | None, typer.Option(help="`expected` or `trials`, where the design has no number.")
    ] = None,
    control_rate: Annotated[
        float, typer.Option(help="For binomial: the control arm's, or a learned baseline.")
    ] = 0.5,
    treatment_share: Annotated[float, typer.Option(help="Of the records, with arms.")] = 0.5,
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="[TOPIC=]FILE", help="Reorder this file instead of drawing data."),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(min=1, help="Where paths end: the last checkpoint, or 1,000.")
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Between observations, where a watch has no `step`."),
    ] = None,
    paths: Annotated[int | None, typer.Option(min=2, help="Up to 10,000 by default.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw to a .png, .svg or .pdf file.")] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    sheet: Sheet = None,
    wide: Wide = False,
) -> None:
    """Estimate error rates, power and sample sizes."""
    from monitor.cli import simulate as command
    from monitor.ingest.files.options import FileOptions
    from monitor.stats.base import Conditions

    request = command.Request(
        family=family,
        effects=effect or (),
        affected=affected,
        correlation=correlation,
        conditions=Conditions(
            sd=sd, per_record=per_record, control_rate=control_rate, treatment_share=treatment_share
        ),
        data=data or (),
        file_options=FileOptions(
            encoding=encoding, decimal=decimal, dates=dates, sheet=sheet, wide=wide
        ),
        horizon=horizon,
        step=step,
        paths=paths,
        seed=seed,
        as_json=as_json,
        plot=plot,
    )
    command.run(config, request)


@app.command()
def send(
    config: ConfigPath,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[[TOPIC=]FILE]...", help="The default is standard input."),
    ] = None,
    wait: Annotated[
        bool, typer.Option(help="Wait for the daemon, and exit with 1 if it refuses any.")
    ] = True,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    sheet: Sheet = None,
    wide: Wide = False,
) -> None:
    """Send a file or standard input to a topic."""
    from monitor.cli import send as command
    from monitor.ingest.files.options import FileOptions

    options = FileOptions(encoding=encoding, decimal=decimal, dates=dates, sheet=sheet, wide=wide)
    raise typer.Exit(command.send(config, files or ["-"], options, wait))


@app.command()
def decisions(
    config: ConfigPath,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Wait for new ones.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the published decisions, oldest first."""
    from monitor.cli import decisions as command

    command.decisions(config, follow, as_json)


@app.command()
def explain(
    config: ConfigPath,
    which: Annotated[
        str | None,
        typer.Argument(
            metavar="[ID|NAME]",
            help="A decision's id or its start, or the name of a stream, hypothesis, instance or "
            "family for its latest decision. The default is the latest of all.",
        ),
    ] = None,
    records: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="FILE",
            help="Look in the output of `replay --json`, not the log. A dash is standard input.",
        ),
    ] = None,
) -> None:
    """Give the account of one decision in plain words."""
    from monitor.cli import explain as command

    command.explain(config, which, records)


@app.command()
def alarms(
    config: ConfigPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print one alarm per line.")] = False,
) -> None:
    """List the open alarms, with their ids and marks."""
    from monitor.cli import alarms as command

    command.alarms(config, as_json)


AlarmId = Annotated[str, typer.Argument(metavar="ID", help="An alarm's id, or its start.")]
Note = Annotated[str | None, typer.Option(help="Shown beside the alarm.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="The default is your login name.")]


@app.command()
def acknowledge(
    config: ConfigPath,
    alarm: AlarmId,
    undo: Annotated[bool, typer.Option("--undo", help="Take it back.")] = False,
    note: Note = None,
    by: By = None,
) -> None:
    """Say that someone is dealing with an alarm. It stays open."""
    from monitor.cli import alarms as command

    command.act(config, alarm, "acknowledge", undo=undo, note=note, by=by)


@app.command()
def close(
    config: ConfigPath,
    alarm: AlarmId,
    members: Annotated[bool, typer.Option("--members", help="Also the alarms under it.")] = False,
    note: Note = None,
    by: By = None,
) -> None:
    """Resolve one alarm, and go on watching its stream."""
    from monitor.cli import alarms as command

    command.act(config, alarm, "close", members=members, note=note, by=by)


@app.command()
def mark(
    config: ConfigPath,
    alarm: AlarmId,
    label: Annotated[Literal["real", "false"], typer.Argument(metavar="real|false")],
    members: Annotated[bool, typer.Option(help="Also the alarms under it.")] = True,
    note: Note = None,
    by: By = None,
) -> None:
    """Keep a real event out of the baseline, or close a false alarm and learn from it."""
    from monitor.cli import alarms as command

    command.act(config, alarm, "mark", label=label, members=members, note=note, by=by)


Instance = Annotated[str | None, typer.Option(help="The value of `each`.")]


@app.command()
def verdict(
    config: ConfigPath,
    family: str,
    instance: Instance = None,
    wait: Annotated[
        str, typer.Option(metavar="DURATION", help="How long to wait for a final verdict.")
    ] = "0s",
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say whether a release is safe. Exit with 0 for pass, 3 for fail and 4 for inconclusive."""
    from monitor.cli import verdict as command

    raise typer.Exit(command.verdict(config, family, instance, wait, as_json))


@app.command()
def retire(
    config: ConfigPath,
    family: str,
    hypothesis: str,
    stream: Annotated[str | None, typer.Option(help="The value of `by`.")] = None,
    instance: Instance = None,
) -> None:
    """Stop testing a hypothesis, and accept it."""
    from monitor.cli import retire as command

    command.retire(config, family, hypothesis, stream, instance)


@app.command()
def maintenance(
    config: ConfigPath,
    family: str,
    length: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="How long it lasts.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="In event time. By default, now.")
    ] = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=VALUE", help="Only such streams.")
    ] = None,
    hypothesis: Annotated[str | None, typer.Option(help="Only this one.")] = None,
    instance: Instance = None,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="End the windows that name the same streams.")
    ] = False,
) -> None:
    """Leave some watched streams alone for a while: no alarm, and nothing learned."""
    from monitor.cli import maintenance as command

    narrowed = {"hypothesis": hypothesis, "instance": instance}
    command.maintenance(config, family, label or [], start, length, cancel, **narrowed)


@app.command()
def new_round(config: ConfigPath, family: str, instance: Instance = None) -> None:
    """End a family's round, and start the next."""
    from monitor.cli import new_round as command

    command.new_round(config, family, instance)
