"""From a sweep file or a dict to a validated `Spec`."""

from sweep.spec.model import Spec
from sweep.spec.reader import SpecSource, read_spec, spec_from_text

__all__ = ["Spec", "SpecSource", "read_spec", "spec_from_text"]
