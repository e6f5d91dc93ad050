"""`fit.nc`: one NetCDF file that ArviZ opens, with all that a fit needs as arrays and JSON, and no pickle."""

import io
import json
from pathlib import Path

import numpy as np
import xarray as xr

from bayesir.base.inputs import protect
from bayesir.base.output import atomic
from bayesir.base.types import FilePath, Record
from bayesir.errors import InputError
from bayesir.posterior.result import Result
from bayesir.posterior.storage import format_1, format_2
from bayesir.posterior.storage.datasets import read_draws, stored_groups

FORMAT_VERSION = 3
_READERS = {1: format_1.read_spec, 2: format_2.read_spec, 3: format_2.read_spec}


def save(result: Result, path: FilePath) -> None:
    tree = xr.DataTree.from_dict(stored_groups(result))
    stored: Record = {"setup": format_2.plain_spec(result.spec), "record": result.record}
    stored |= {"order": list(result.draws), "prior_order": list(result.prior)}
    tree.attrs = {"bayesir_format_version": FORMAT_VERSION}
    # As an array and not an attribute, so that it has a checksum like the rest.
    text = np.frombuffer(json.dumps(stored, default=lambda array: array.tolist()).encode(), dtype=np.uint8)
    tree["bayesir"] = xr.Dataset({"json": ("byte", text)})
    encoding = {node.path: {name: {"fletcher32": True} for name in node.data_vars} for node in tree.children.values()}
    with atomic(path, kind="fit") as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def load(source: FilePath) -> Result:
    """The result in a saved fit, or in a folder's fit.nc."""
    path = Path(source) / "fit.nc" if Path(source).is_dir() else Path(source)
    if not path.is_file():
        raise InputError(f"there is no saved fit at {path}. Give the folder that `bayesir fit --out` wrote.")
    protect(path, kind="fit")
    # Read here and not by HDF5, whose lock refuses a file that another program has open.
    content = io.BytesIO(path.read_bytes())
    try:
        with xr.open_datatree(content, engine="h5netcdf", phony_dims="access") as tree:
            version = tree.attrs.get("bayesir_format_version")
            if version is None:
                raise InputError(f"{path} was not saved by bayesir. Give the fit.nc that `bayesir fit` wrote.")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this bayesir reads up to {FORMAT_VERSION}. Upgrade bayesir."
                )
            stored = json.loads(tree["bayesir"].to_dataset()["json"].values.tobytes())
            posterior, statistics, prior = (tree[name].to_dataset() for name in ("posterior", "sample_stats", "prior"))
            return Result(
                _READERS[version](stored["setup"]),
                read_draws(posterior, stored["order"]),
                read_draws(statistics, list(map(str, statistics))),
                read_draws(prior, stored.get("prior_order", list(map(str, prior)))),
                stored["record"],
            )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(
            f"{path} is cut off, damaged or not a saved fit. Restore it from a copy, or fit again."
        ) from None
