//! Runs and experiments.
