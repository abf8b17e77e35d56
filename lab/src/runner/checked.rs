//! A recording with the verdict on it, and its report.

use crate::check::Checked;
use crate::report::{Page, faults_in_words};
use crate::run::{Planned, Recording};
use crate::{Error, Result, Verdict};

/// What a recording was made under, in words.
#[derive(Clone, Debug)]
pub(super) struct Conditions {
    seed: String,
    faults: String,
}

impl Conditions {
    pub(super) fn of(Planned { run, scheduling, .. }: &Planned) -> Self {
        Self { seed: run.faults.seed.to_string(), faults: faults_in_words(run, *scheduling) }
    }

    pub(super) fn of_replay() -> Self {
        Self {
            seed: "none: the schedule names every step".into(),
            faults: "those in the schedule".into(),
        }
    }
}

/// A run that has been recorded and checked.
#[derive(Clone, Debug)]
pub struct CheckedRun {
    /// What its processes did.
    pub recording: Recording,
    /// What the checker found.
    pub checked: Checked,
    conditions: Conditions,
}

impl CheckedRun {
    pub(super) fn new(recording: Recording, checked: Checked, conditions: Conditions) -> Self {
        Self { recording, checked, conditions }
    }

    /// The checker's verdict, or an error if a process gave up. A violation is one even then.
    pub fn verdict(&self) -> Result<Verdict> {
        match (self.checked.verdict, self.recording.gave_up.first()) {
            (verdict @ Verdict::NotLinearizable, _) | (verdict, None) => Ok(verdict),
            (_, Some(cause)) => Err(Error::failed(cause)),
        }
    }

    /// Its faults and its scheduler, in words.
    pub fn faults(&self) -> &str {
        &self.conditions.faults
    }

    /// How many of its operations did not return.
    pub fn unfinished(&self) -> usize {
        let operations = self.recording.history.operations.iter();
        operations.filter(|operation| operation.result().is_none()).count()
    }

    /// What a reader of the verdict should know: lost workers, and the error of their clocks.
    pub fn notes(&self) -> Vec<String> {
        let Recording { clock_error, lost, .. } = &self.recording;
        let mut notes: Vec<_> = lost
            .iter()
            .map(|lost| format!("Lost, with its operations left pending: {lost}"))
            .collect();
        if !clock_error.is_zero() {
            notes.push(format!(
                "Intervals were widened by up to {clock_error:.1?}, for the workers' clocks."
            ));
        }
        notes
    }

    /// Its report, which states `invocation` as the way to make the run again.
    pub fn page(&self, invocation: Option<&str>) -> Page {
        let history = &self.recording.history;
        let implementation = history.header.implementation.as_deref().unwrap_or_default();
        let title = format!("A run of {}:{implementation}", self.checked.model);
        let mut page = Page::new(title, Some(self.checked.verdict));
        page.origin(invocation, &self.conditions.seed, &self.conditions.faults);
        for note in self.notes() {
            page.paragraph(&note);
        }
        page.history(history, &self.checked);
        page
    }
}
