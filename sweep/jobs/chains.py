"""Between a point's labels and its chain. An axis of the closed chain is the field of `Chain` with its key."""

import dataclasses

from kernels.chain import Chain
from sweep.spec.axes import Labels


def chain_at(labels: Labels) -> Chain:
    terms = {key: value for key, value in labels.items() if key not in ("N", "boundary")}
    return Chain(sites=labels["N"], periodic=labels["boundary"] == "periodic", **terms)


def labels_of(chain: Chain) -> Labels:
    terms = dataclasses.asdict(chain)
    return {"N": terms.pop("sites"), "boundary": "periodic" if terms.pop("periodic") else "open", **terms}


def identity_of(chain: Chain) -> Labels:
    """For keys and seeds. A term at its default is left out, so that adding one to the model changes neither."""
    values = ((field, getattr(chain, field.name)) for field in dataclasses.fields(chain))
    return {field.name: value for field, value in values if value != field.default}
