//! Benchmarks of a server.
