//! A warning about a lasting condition.

use parking_lot::Mutex;

/// Logs a warning when it first applies, and not again at each check.
#[derive(Default)]
pub(super) struct Warning(pub(super) Mutex<Option<String>>);

impl Warning {
    /// Says what is wrong now, if anything.
    pub(super) fn set(&self, message: Option<String>) {
        let mut last = self.0.lock();
        if let Some(message) = message.as_ref().filter(|_| *last != message) {
            tracing::warn!("{message}");
        }
        *last = message;
    }
}
