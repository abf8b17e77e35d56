//! A proxy that delays, cuts and schedules slmem's register steps.
