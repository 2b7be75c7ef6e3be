"""Sizes past which a sweep is refused, before anything is allocated. docs/sweep-file.md lists them for users."""

FILE_BYTES = 2**20
NAME_LENGTH = 200
SITES = 1024
FORMULA_LENGTH = 1000
FORMULA_DEPTH = 64
FORMULA_NUMBER = 1e300
PARAMETERS = 12  # an array has only so many dimensions
PARAMETER_NAME = 40
AXIS_VALUES = 100_000
POINTS = 1_000_000  # solvers × grid points
TIME_POINTS = 100_001
KERNEL_STEPS = 1_000_000  # inner sampling times of one run
SAMPLES = 10**9
TASKS = 1_000_000
RESULT_BYTES = 2**40

# These refuse nothing. A larger result stays on disk, and is handled in blocks.
LOADED_BYTES = 2**28
BLOCK_BYTES = 2**26
COPIED_BYTES = 20 * 2**30  # up to here, a Dataset that a program holds has its own copy of the file
