"""The demo and the SQL benchmarks."""
