"""The numerics: arrays and numbers in, arrays out. Sites count from 0 here."""

from kernels.support import source  # noqa: F401  It must see the files before any other is imported.
