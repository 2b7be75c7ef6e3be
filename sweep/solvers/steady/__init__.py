"""The solvers for `time.stop = "steady"`: the limit t → ∞."""
