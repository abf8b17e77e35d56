//! Games against the best adversary.
