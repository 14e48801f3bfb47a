"""The same markets and trades set up in other libraries, for tests and benchmarks."""
