"""From a TOML file, arguments or both to a checked job."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from beamcube.batch.job import Job
from beamcube.errors import BeamcubeError, unknown

_KEYS = ["inputs", *(field.name for field in fields(Job))]
_PATH_KEYS = ("inputs", "output", "ghi_clear", "dni_clear", "calibration")
_MAYBE_PATH_KEYS = ("model", "albedo", "altitude", "scan_delay", "planes")
_MARKS = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}


def load_job(
    source: Any, settings: Mapping[str, Any], typed: bool = False
) -> tuple[list[str], Job]:
    """The inputs and the job. `source` is inputs or a config, whose keys `settings` override.

    Settings that are `typed` already, as flags are, spare a run the import of pydantic.
    """
    inputs = _listed(source)
    if not all(isinstance(item, str | PathLike) for item in inputs):
        raise BeamcubeError(
            f"run reads files, not a {type(source).__name__}. Give their paths, or use separate."
        )
    inputs = list(map(fspath, inputs))
    configs = [item for item in inputs if item.lower().endswith(".toml")]
    if configs and len(inputs) > 1:
        raise BeamcubeError(f"Give either {configs[0]} or input files: a config names its own.")
    values = {key: value for key, value in settings.items() if value is not None}
    if configs:
        path = Path(inputs[0])
        values = _read(path) | values
        if not values.get("inputs"):
            raise BeamcubeError(f'{path} names no input. Add a line like inputs = "slots/*.nc".')
        inputs = [str(item) for item in _listed(values.pop("inputs"))]
        try:
            return inputs, _validated(values)
        except BeamcubeError as error:
            raise BeamcubeError(f"{path}: {error}") from None
    return inputs, Job(**values) if typed else _validated(values)


def _listed(value: Any) -> list[Any]:
    single = isinstance(value, str | PathLike | Mapping) or not isinstance(value, Iterable)
    return [value] if single else list(value)


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        values = tomllib.loads(data.decode(_MARKS.get(data[:2], "utf-8-sig")))
    except OSError as error:
        raise BeamcubeError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise BeamcubeError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text goes in straight quotes, and a path with backslashes in single quotes."
        raise BeamcubeError(f"{path} is not valid TOML: {error}. {hint}") from None
    # A config means the same from whichever folder the job starts in.
    for key in values.keys() & {*_PATH_KEYS, *_MAYBE_PATH_KEYS}:
        values[key] = _anchored(values[key], path.parent, always=key in _PATH_KEYS)
    return values


def _anchored(value: Any, folder: Path, always: bool) -> Any:
    if isinstance(value, list):
        return [_anchored(item, folder, always) for item in value]
    if isinstance(value, dict):
        return {key: _anchored(item, folder, always) for key, item in value.items()}
    if not isinstance(value, str) or not value or "://" in value:
        return value
    names_file = always or (folder / value.rsplit(":", 1)[0]).is_file() or ".zarr" in value
    return str(folder / Path(value).expanduser()) if names_file else value


def _validated(values: dict[str, Any]) -> Job:
    from pydantic import TypeAdapter, ValidationError

    for key, value in values.items():
        if key not in _KEYS[1:]:
            raise unknown("setting", key, _KEYS)
        if isinstance(value, PathLike):
            values[key] = fspath(value)
        elif hasattr(value, "isoformat"):  # TOML has dates of its own.
            values[key] = value.isoformat()
    for key in values.keys() & {"planes", "variables"}:
        values[key] = _listed(values[key])
    try:
        return TypeAdapter(Job).validate_python(values)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0])
        raise BeamcubeError(
            f"The setting {key} cannot be {values[key]!r}. {problem['msg']}."
        ) from None
