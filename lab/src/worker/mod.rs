//! Client processes.
