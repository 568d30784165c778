"""The commands and their options."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import clic
from clic.errors import printable

if TYPE_CHECKING:
    from clic import Fit

_file = click.argument("file", type=click.Path())
_overwrite = click.option("--overwrite", is_flag=True, help="Replace the output file if it exists.")


def _length(text: str) -> int | str:
    """A number of sweeps, or "auto"."""
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a whole number nor auto.") from None


_sweeps = partial(click.option, type=_length, metavar="N|auto")
_max_sweeps = click.option(
    "--max-sweeps", type=int, help="The most sweeps of a chain that runs until the chains agree."
)


def _running(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--quiet", is_flag=True, help="Show no progress bar and no summary."),
        click.option("--checkpoint-seconds", type=float, help="The time between checkpoints."),
        click.option("--cores", type=int, help="How many cores to use.  [default: all]"),
    ):
        command = option(command)
    return command


def _finish(fit: "Fit", quiet: bool) -> int:
    if fit.finished and not quiet:
        click.echo(fit.summary())
    return 0 if fit.finished else 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100})
@click.version_option(package_name="clic-multiview", prog_name="clic")
def cli() -> None:
    """Bayesian multiview clustering: one partition for each view of the same entities."""


@cli.command()
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=click.Path())
@click.option("--view", "views", metavar="NAME=COLUMNS", multiple=True, help="Columns, patterns or tables.")
@click.option("-o", "--output", required=True, type=click.Path(), help="The NetCDF file to write.")
@click.option("--kernel", metavar="[NAME=]KERNEL", multiple=True, help="As in size=gaussian:covariance=full.")
@click.option("--components", metavar="[NAME=]L", multiple=True, help="The most clusters, or none for no limit.")
@click.option("--gamma", metavar="[NAME=]GAMMA", multiple=True, help="The concentration.  [default: 1]")
@click.option("--rho", default="gamma", help="As in gamma:shape=2,rate=1 or independent.")
@click.option("--schedule", default="default", help="How labels move.")
@click.option("--draws", type=int, help="Draws kept from each chain.  [default: 1000]")
@_sweeps("--warmup", help="Sweeps dropped first.  [default: auto, or 1000 if a length is given]")
@_sweeps("--thin", help="Sweeps for each draw.  [default: auto, or 1 if a length is given]")
@click.option("--chains", default=4, help="Independent chains, whose agreement checks the run.")
@click.option("--seed", type=int, help="[default: a fresh one, which is recorded]")
@click.option("--id", metavar="COLUMN", help="The column of entity ids.")
@click.option("--sep", help="The field separator, or tab or space.")
@click.option("--decimal", help="The decimal mark.")
@click.option("--thousands", help="The thousands mark.")
@click.option("--encoding", help="Such as cp1252.")
@click.option("--header-row", type=int, help="The row of column names, from 1; 0 if there is none.")
@click.option("--sheet", multiple=True, help="A workbook's sheet, by name or from 1.  [default: those the views name]")
@click.option("--missing", metavar="TEXT", multiple=True, help="A spelling of missing.")
@click.option("--categorical", metavar="COLUMN", multiple=True, help="A column to read as categories.")
@_overwrite
@_running
@_max_sweeps
@click.option("--power", metavar="[NAME=]POWER", multiple=True, help="The likelihood's power, up to 1, or auto.")
@click.option("--adjust", metavar="[NAME=]COLUMNS", multiple=True, help="Columns or views to allow for, as a batch.")
@click.option("--dependence", default="product", help="As in shared, graph:b=a,c=b or telescoping:order=a,b,c.")
@click.option("--data-row", type=int, help="The row of the first entity, from 1.")
@click.option("--transpose", is_flag=True, help="The tables have a column for each entity.")
@click.option("--read", metavar="TABLE:KEY=VALUE", multiple=True, help="For one table, as in rna:transpose,id=gene.")
@click.option(
    "--clusters", metavar="[NAME=]NUMBER", multiple=True, help="Exactly this many; auto; or none, open-ended."
)
@click.option("--known", metavar="[NAME=]COLUMN", multiple=True, help="A column of classes, empty where unknown.")
def fit(tables: tuple[str, ...], views: tuple[str, ...], output: str, quiet: bool, **options: Any) -> int:
    """Fit a model, store it and print its summary.

    Unless --draws, --warmup or --thin is given, the run goes on until the chains agree.

    \b
        clic fit birds.csv --view size=mass,length --view 'diet=isotope_*' -o birds.nc

    Several tables are aligned by their ids. A file's name without its ending stands for all its columns, and so
    does a sheet's. Without --view, each of several tables, sheets or modalities is a view.
    """
    from clic.cli import inputs

    columns = inputs.columns(views)
    named = inputs.name_tables(tables, options.pop("sheet"), {*columns, *inputs.names_in(columns)})
    columns = columns or inputs.whole_views(named)
    settings = {key: options.pop(key) for key in inputs.VIEW_SETTINGS}
    model = inputs.model(columns, options.pop("rho"), options.pop("dependence"), **settings)
    schedule = inputs.plugin("schedule", options.pop("schedule"))
    reading = {key: value for key in inputs.READING if (value := options.pop(key, None)) not in (None, ())}
    data, options["id"] = inputs.as_data(named, reading, options.pop("read"), inputs.names_in(columns))
    return _finish(clic.sample(model, data, path=output, schedule=schedule, progress=not quiet, **options), quiet)


@cli.command()
@_file
@click.option("--draws", type=int, help="Extend the run to this many draws a chain, in all.")
@_running
@_sweeps("--warmup", help="Turn earlier draws into warm-up, N sweeps in all; auto goes on until the chains agree.")
@_sweeps("--thin", help="Raise the sweeps for each draw to a multiple of the run's.")
@_max_sweeps
def resume(file: str, quiet: bool, **options: Any) -> int:
    """Finish an interrupted run, or extend a finished one."""
    return _finish(clic.resume(file, progress=not quiet, **options), quiet)


@cli.command()
@_file
def summary(file: str) -> None:
    """Print a stored fit's summary."""
    click.echo(clic.open(file).summary())


@cli.command()
@_file
@click.option("-o", "--output", type=click.Path(), help="The CSV file to write.  [default: print it]")
@click.option("--loss", default="vi", help="As in binder or vi:a=0.5.")
@_overwrite
@click.option("--consensus", is_flag=True, help="Add one partition for all the views.")
@click.option("--view", "views", metavar="NAME", multiple=True, help="A view, or consensus.  [default: all views]")
def labels(file: str, output: str | None, loss: str, overwrite: bool, consensus: bool, views: tuple[str, ...]) -> None:
    """Write each entity's id, clusters and membership probabilities as CSV."""
    from clic.cli import inputs
    from clic.cli.labels import write_labels

    write_labels(clic.open(file), inputs.plugin("loss", loss), output, overwrite, consensus, views)


@cli.command()
@_file
@click.option("-o", "--output", type=click.Path(), help="The HTML file to write.  [default: FILE, ending in .html]")
@_overwrite
@click.option("--against", metavar="TABLE", type=click.Path(), help="Known labels or outcomes, to show by cluster.")
@click.option("--id", metavar="COLUMN", help="That table's column of ids.  [default: as in the fit, or the first]")
@click.option("--column", "columns", metavar="COLUMNS", multiple=True, help="Which to show.  [default: all]")
@click.option("--survival", metavar="TIME,EVENT", help="Its columns of a censored time, for survival curves.")
def report(
    file: str,
    output: str | None,
    overwrite: bool,
    against: str | None,
    id: str | None,
    columns: tuple[str, ...],
    survival: str | None,
) -> None:
    """Write a self-contained HTML report."""
    from clic.cli import inputs
    from clic.store.files import as_path, require_other

    if against is None and (id or columns or survival):
        raise click.UsageError("--id, --column and --survival describe a table. Name it with --against.")
    fit, target = clic.open(file), output or Path(file).with_suffix(".html")
    require_other(as_path(target), against, "the table of --against")
    pair, chosen = inputs.names(survival) if survival else None, tuple(chain(*map(inputs.names, columns)))
    frame = None if against is None else inputs.read_against(against, fit, id, chosen and (*chosen, *(pair or ())))
    fit.report(target, overwrite=overwrite, against=frame, survival=pair)
    click.echo(printable(f"Wrote {target}"))


@cli.command()
def plugins() -> None:
    """List the installed plugins, and what each kernel can do. Any that cannot be loaded are named in a warning."""
    from clic.cli.plugins import listed

    for line in listed():
        click.echo(line)


@cli.command("compile")
@click.option("--kernel", "kernels", multiple=True, help="Another kernel to compile, as in gaussian:covariance=full.")
@click.option("--cores", type=int, help="How many cores to use.  [default: all]")
def compile_(kernels: tuple[str, ...], cores: int | None) -> None:
    """Compile the default model now, so that a container's or a cluster's jobs need not."""
    from clic.cli.plugins import fill_cache

    fill_cache(kernels, cores)
    click.echo("Compiled.")
