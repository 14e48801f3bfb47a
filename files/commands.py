"""The commands as Python functions."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, TypedDict, Unpack

import xarray as xr

from ..nodes.errors import InputError
from .job import Job
from .outputs import Outcome
from .risk import value_book
from .session import Options, PathLike, Session, run


class RunOptions(TypedDict, total=False):
    out: PathLike | None
    """Where to write the files. By default none are written."""
    store: PathLike | bool | None
    """A folder or URL. By default `.rategraph` beside the job's file, if it has one. False for none."""
    threads: int | None
    workers: int | None
    scheduler: Any
    """The address of a dask scheduler, or a `distributed.Client`."""
    report: bool


def price(job: Job | PathLike, *, cashflows: bool = False, **options: Unpack[RunOptions]) -> xr.Dataset:
    """Value a book. The result holds `pv` by `trade`, the curves and the calibrations."""
    return _cube("price", partial(value_book, ladders=False, cash_flows=cashflows), job, options)


def risk(job: Job | PathLike, *, cashflows: bool = False, **options: Unpack[RunOptions]) -> xr.Dataset:
    """As `price`, with `delta` by `trade` and `quote`, and `vega` by `trade` and `vol_quote`."""
    return _cube("risk", partial(value_book, ladders=True, cash_flows=cashflows), job, options)


def init(folder: PathLike) -> Path:
    """Write a starter job that runs as it is, and return the path of its job file. No file is overwritten."""
    folder = Path(folder)
    files = sorted(resources.files(__package__).joinpath("starter_job").iterdir(), key=lambda file: file.name)
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"{folder} already holds {', '.join(taken)}; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            (folder / file.name).write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: the starter job cannot be written: {error.strerror}") from None
    return folder / "job.toml"


def _cube(command: str, work: Callable[[Session], Outcome], job: Job | PathLike, options: RunOptions) -> xr.Dataset:
    """xarray's sums skip NaN without a word, so failed trades also raise a warning."""
    outcome = run(command, work, job, Options(**options))
    failures = [f"{outcome.failed} of the trades failed: see status and message"] * bool(outcome.failed)
    for note in (*failures, *outcome.notes):
        warnings.warn(note, stacklevel=3)
    outcome.cube.attrs |= {key: outcome.facts[key] for key in ("trades_valued", "nodes") if key in outcome.facts}
    return outcome.cube
