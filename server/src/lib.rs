//! Atomic registers over gRPC, with once-only steps.
