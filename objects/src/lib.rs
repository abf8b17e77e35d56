//! Strongly linearizable objects from atomic registers.
