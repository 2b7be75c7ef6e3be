"""From a point's labels to its chain. An axis of the closed chain is the field of `Chain` with its key, except for
those that make up the fields."""

import dataclasses

from kernels.chain import Chain
from kernels.support.arrays import Array
from sweep.schema.axes import Labels
from sweep.schema.patterns import shape_of
from sweep.spec import Spec

_OF_FIELDS = ("field", "realization")


def fields_at(spec: Spec, labels: Labels) -> Array:
    """h_r."""
    pattern = spec.model.pattern or (0.0,) * labels["N"]
    return labels.get("field", 0) * shape_of(pattern, labels["N"], spec.seed, labels.get("realization", 0)) + 0.0


def chain_at(labels: Labels, fields: Array) -> Chain:
    terms = {key: value for key, value in labels.items() if key not in ("N", "boundary", *_OF_FIELDS)}
    if fields.any():
        origin = tuple((key, labels[key]) for key in _OF_FIELDS if key in labels)
        terms |= {"fields": tuple(fields.tolist()), "origin": origin}
    return Chain(sites=labels["N"], periodic=labels["boundary"] == "periodic", **terms)


def identity_of(chain: Chain) -> Labels:
    """For keys and seeds. A term at its default is left out, so that adding one to the model changes neither."""
    values = ((field, getattr(chain, field.name)) for field in dataclasses.fields(chain) if field.compare)
    return {field.name: value for field, value in values if value != field.default}
