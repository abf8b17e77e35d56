//! From a run to its verdict, with its history safe on disk before the check begins.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use slmem_lab::check::{Checked, Options};
use slmem_lab::experiment::Scheduling;
use slmem_lab::explore::command::{CommandLine, Role};
use slmem_lab::report::{Page, faults_in_words};
use slmem_lab::run::{Recording, Run, Summary, Testbed};
use slmem_lab::{Limits, Verdict, text};
use tokio_util::sync::CancellationToken;

use crate::exit::{Failure, Finding, Outcome};
use crate::output::Progress;
use crate::run::invocation;

/// How long an interrupted run has to collect its history and delete its space.
const GRACE: Duration = Duration::from_secs(10);

/// Records runs and checks them.
#[derive(Default)]
pub struct Judge {
    /// The user's program, which checks a history if the type is its own.
    pub line: Option<CommandLine>,
    pub limits: Limits,
    /// Cancelled when the user interrupts.
    pub stop: CancellationToken,
}

/// What a recording was made under, in words.
pub struct Conditions {
    seed: String,
    faults: String,
}

impl Conditions {
    pub fn of(run: &Run, scheduling: Scheduling) -> Self {
        Self { seed: run.faults.seed.to_string(), faults: faults_in_words(run, scheduling) }
    }

    pub fn of_replay() -> Self {
        Self {
            seed: "none: the schedule names every step".into(),
            faults: "those in the schedule".into(),
        }
    }
}

/// A recording, and the verdict on it.
pub struct Judged {
    pub recording: Recording,
    pub checked: Checked,
    conditions: Conditions,
}

impl Judge {
    /// Does some work, but gives it up once the user has interrupted and `grace` has passed.
    pub async fn within<T>(
        &self,
        grace: Duration,
        work: impl Future<Output = slmem_lab::Result<T>>,
    ) -> Outcome<T> {
        let overdue = async {
            self.stop.cancelled().await;
            tokio::time::sleep(grace).await;
        };
        tokio::select! {
            outcome = work => Ok(outcome?),
            () = overdue => Err(Failure::service("interrupted")),
        }
    }

    /// Lets the processes run freely, with a progress bar.
    pub async fn record(&self, run: &Run, testbed: &Testbed) -> Outcome<Recording> {
        let progress =
            Progress::new("operations", run.duration.is_none().then(|| run.workload.operations()));
        self.within(GRACE, run.perform_until(testbed, &self.stop, |done| progress.set(done))).await
    }

    /// Checks a recording. Its history goes to `folder` before that, and its report after.
    pub async fn judge(
        &self,
        recording: Recording,
        conditions: Conditions,
        folder: Option<&Path>,
    ) -> Outcome<Judged> {
        let recording = Arc::new(recording);
        if let Some(folder) = folder {
            save_history(&recording, folder)?;
        }
        let mut options = Options::default();
        options.limits = self.limits;
        let is_own = recording.history.header.model.as_deref() == Some(Role::OWN);
        let (line, progress) = (self.line.clone().filter(|_| is_own), options.progress.clone());
        let shared = recording.clone();
        let mut checking = tokio::task::spawn_blocking(move || {
            crate::check::decide(&shared.history, line.as_ref(), &options)
        });
        let checked = match self.stop.run_until_cancelled(&mut checking).await {
            Some(checked) => checked,
            None => {
                progress.stop();
                if folder.is_none() && !recording.history.operations.is_empty() {
                    let path = save_history(&recording, &temporary_folder()?)?;
                    eprintln!("The history so far is in {}", path.display());
                }
                checking.await
            }
        };
        let checked = checked.map_err(Failure::service)??;
        let judged = Judged { recording: Arc::unwrap_or_clone(recording), checked, conditions };
        folder.map_or(Ok(()), |folder| judged.save_report(folder))?;
        Ok(judged)
    }
}

fn save_history(recording: &Recording, folder: &Path) -> Outcome<PathBuf> {
    let path = folder.join("history.jsonl");
    text::save(&path, |file| recording.history.write(file))?;
    Ok(path)
}

fn temporary_folder() -> Outcome<PathBuf> {
    let folder = tempfile::Builder::new().prefix("slmem-run-").tempdir();
    Ok(folder.map_err(|cause| Failure::input(format!("cannot keep the history: {cause}")))?.keep())
}

impl Judged {
    fn save_report(&self, folder: &Path) -> Outcome<()> {
        let history = &self.recording.history;
        let implementation = history.header.implementation.as_deref().unwrap_or_default();
        let title = format!("A run of {}:{implementation}", self.checked.model);
        let mut page = Page::new(title, Some(self.checked.verdict));
        page.origin(Some(&invocation()), &self.conditions.seed, &self.conditions.faults);
        self.notes().iter().for_each(|note| _ = page.paragraph(note));
        Ok(page.history(history, &self.checked).save(&folder.join("report.html"))?)
    }

    fn notes(&self) -> Vec<String> {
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

    fn unfinished(&self) -> usize {
        let operations = self.recording.history.operations.iter();
        operations.filter(|operation| operation.result().is_none()).count()
    }

    pub fn in_words(&self) -> String {
        let Recording { history, elapsed, .. } = &self.recording;
        let unfinished = text::counted(self.unfinished(), "operation");
        // Delay and jitter act on every step, and are not counted.
        let fired = match history.faults.len() {
            0 => String::new(),
            count => format!("; {count} fired in all"),
        };
        format!(
            "{}\n\n{}\n{elapsed:.1?}; {unfinished} did not return; faults: {}{fired}{}",
            crate::check::in_words(history, &self.checked),
            Summary::table(&Summary::of(history)),
            self.conditions.faults,
            self.notes().iter().fold(String::new(), |all, note| all + "\n" + note),
        )
    }

    pub fn in_json(&self) -> Value {
        let Recording { history, elapsed, clock_error, lost, .. } = &self.recording;
        let mut object = crate::check::in_json(history, &self.checked);
        object["unfinished"] = self.unfinished().into();
        (object["faults"], object["lost"]) = (history.faults.len().into(), json!(lost));
        (object["seconds"], object["clock_error_us"]) =
            (elapsed.as_secs_f64().into(), json!(clock_error.as_micros()));
        object["summaries"] = json!(Summary::of(history));
        object
    }

    /// A violation counts for more than a failure, and a failure more than the rest.
    pub fn finding(&self) -> Outcome {
        match (
            Finding::of(self.checked.verdict, Verdict::Linearizable),
            self.recording.gave_up.first(),
        ) {
            (Finding::Holds | Finding::Undecided, Some(cause)) => Err(Failure::service(cause)),
            (finding, _) => Ok(finding),
        }
    }
}
