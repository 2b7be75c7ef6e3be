"""The solvers. `table.py` lists them, and each module has a solver's options, methods and warnings."""
