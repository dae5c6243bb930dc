"""Speed, memory and long accuracy runs. `python -m benchmarks` runs them all."""
