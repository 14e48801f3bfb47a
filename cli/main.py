"""The commands. Each imports what it needs when it is run, so that `--help` answers at once."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from . import options as o
from .running import refusals, run_command

app = typer.Typer(
    help="Prices and risk for interest rate derivatives.",
    epilog="Exit status: 0 all valued; 1 some trades failed and the rest were written; 2 refused, nothing changed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command("price", help="Value a book: pv.csv, curves.csv and calibration.csv.")
@app.command("risk", help="Value a book with its ladders: also delta.csv and vega.csv.")
def value(
    context: typer.Context,
    job: o.JobPath,
    out: o.Out = Path("out"),
    cashflows: o.Cashflows = False,
    store: o.Store = None,
    no_store: o.NoStore = False,
    threads: o.Threads = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    no_report: o.NoReport = False,
    quiet: o.Quiet = False,
) -> None:
    from ..files.risk import value_book

    run_command(context, partial(value_book, ladders=context.command.name == "risk", cash_flows=cashflows))


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")]) -> None:
    """Write a starter job that runs as it is."""
    from ..files.commands import init as write_starter

    with refusals():
        typer.echo(f"Wrote a starter job. Run it with: rategraph risk {write_starter(folder)}")


def main() -> None:
    # dask gives the parallelism; a threaded BLAS would only compete with it.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    app(prog_name="rategraph")
