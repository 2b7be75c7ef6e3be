"""What all kernels share, free of physics: compilation, monitors, random numbers, statistics and splines."""
