//! Simulated transmissions, for the demo, the tests and the benchmarks.
