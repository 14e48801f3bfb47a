"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

JobPath = Annotated[Path, Argument(metavar="JOB", help="The job file, in TOML.", show_default=False)]
Out = Annotated[Path, Option(metavar="DIR", help="Where to write the results.")]
Store = Annotated[
    str | None,
    Option(metavar="PATH_OR_URL", help="Where to keep nodes for later runs.", show_default=".rategraph beside the job"),
]
NoStore = Annotated[bool, Option("--no-store", help="Compute everything, and keep nothing.")]
Threads = Annotated[int | None, Option(metavar="N", help="Run on N threads.", show_default="all cores")]
Workers = Annotated[int | None, Option(metavar="N", help="Run on a local dask cluster of N processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on an existing dask cluster.")]
NoReport = Annotated[bool, Option("--no-report", help="Write no report.html.")]
Quiet = Annotated[bool, Option("--quiet", help="Print only what went wrong.")]
Cashflows = Annotated[bool, Option("--cashflows", help="Also write cashflows.csv.")]
