"""Running a study."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mobepi_jax.analysis.thresholds import threshold
from mobepi_jax.core.model import Model
from mobepi_jax.engine.sweep import sweep
from mobepi_jax.files.ranges import parse_values
from mobepi_jax.files.study import Study
from mobepi_jax.files.study_models import build_model


def run_study(study: Study, folder: Path, **options: Any) -> xr.Dataset:
    """The study's sweep or threshold. `options` are those of `sweep` that do not change the numbers."""
    model = build_model(study, folder)
    over = _grid(study, model, folder)
    for name in set(over) & set(study.parameters):
        raise ValueError(f"{name} is both fixed and swept. Keep one of the two.")
    times = None if study.times is None else parse_values("times", study.times)
    options |= {"times": times, "dt": study.dt, "precision": study.precision}
    if study.threshold is None:
        return sweep(model, over, split_names(study.outputs), **options)
    if study.outputs is not None:
        raise ValueError("A threshold has one output, named in its own section. Remove outputs.")
    search = study.threshold.model_dump()
    if search["bracket"] is not None:
        search["bracket"] = parse_values("bracket", str(search["bracket"]).strip("[]").replace(":", ","))
    return threshold(model, over=over, **search, **options)


def split_names(names: str | list[str] | None) -> list[str] | None:
    """A list of names, from one or from text with commas."""
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


def _grid(study: Study, model: Model, folder: Path) -> Any:
    if study.points is None:
        return {name: _axis(model, name, given) for name, given in study.over.items()}
    if study.over:
        raise ValueError("Give a table of points or axes, not both.")
    from mobepi_jax.files.tables import read_table

    table = read_table(folder / study.points)
    readers = {name: table.text if model._describe(name).choices else table.numbers for name in table.headers}
    return pd.DataFrame({name: read(name) for name, read in readers.items()})


def _axis(model: Model, name: str, given: Any) -> Any:
    choices = model._describe(name).choices
    if not choices:
        return parse_values(name, given)
    return [given] if given in choices else split_names(given)
