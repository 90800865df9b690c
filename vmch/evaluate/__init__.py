"""Who computes a point: this process, worker processes, or a function like `map`."""
