"""What happens around a kernel on a worker: admission, progress, cancellation and checkpoints."""
