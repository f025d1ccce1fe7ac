"""Pointing models on disk."""

import numpy as np

from pcal_kernel.errors import InputError
from pcal_kernel.formats.products import Inputs, read_json, write_json
from pcal_kernel.formats.text import FilePath
from pcal_kernel.pointing.catalog import Parameter
from pcal_kernel.pointing.model import PointingModel
from pcal_kernel.pointing.terms import term_named


def write_model(model: PointingModel, path: FilePath, *, inputs: Inputs = ()) -> None:
    terms = [
        {"symbol": p.symbol, "term": p.term.name, "sign": p.sign, "value": value, "unit": str(p.term.unit)}
        for p, value in zip(model.parameters, model.values, strict=True)
    ]
    content = {"name": model.name, "terms": terms, "covariance": model.covariance, "meta": model.meta}
    write_json(content, path, inputs=inputs)


def read_model(path: FilePath) -> PointingModel:
    content = read_json(path)
    try:
        parameters = tuple(Parameter(t["symbol"], term_named(t["term"]), t["sign"]) for t in content["terms"])
        values = np.array([t["value"] for t in content["terms"]], float)
        return PointingModel(content["name"], parameters, values, np.array(content["covariance"]), content["meta"])
    except KeyError as error:
        raise InputError(f"this is not a pointing model: it has no {error}. Check the file name.", path) from None
