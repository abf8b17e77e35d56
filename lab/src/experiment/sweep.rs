//! Makes the runs of an experiment, one after another.

use std::path::Path;

use super::{Experiment, Measured, Results};
use crate::run::{Planned, Topology};
use crate::runner::{CheckedRun, Runner, make_folder};
use crate::{Error, Result};

/// How a sweep ended.
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Swept {
    /// The runs that were made.
    pub results: Results,
    /// Why no more were made, if a process of the last run gave up.
    pub failure: Option<Error>,
}

impl Experiment {
    /// Makes every run, and checks it. `folder` gets each history and report, `results.csv`,
    /// and a `report.html` that compares the runs.
    ///
    /// The machines that the file names fill the empty lists of `topology`. A violation is a
    /// [verdict](Results::verdict), and a process that gives up is an error.
    pub async fn run(&self, topology: Topology, folder: &Path) -> Result<Results> {
        let swept = self.run_with(&Runner::default(), topology, folder, |_, _| {}).await?;
        swept.failure.map_or(Ok(swept.results), Err)
    }

    /// As [`run`](Self::run), with this runner's command, limits and observer. `ended` is given
    /// each run once it is checked. After the runner's stop, no further run begins.
    pub async fn run_with(
        &self,
        runner: &Runner,
        topology: Topology,
        folder: &Path,
        mut ended: impl FnMut(&Measured, &CheckedRun),
    ) -> Result<Swept> {
        let plan = self.plan()?;
        for planned in &plan {
            planned.run.validate()?;
        }
        make_folder(folder)?;
        let proxied = plan.iter().any(Planned::needs_proxy);
        let testbed = runner.set_up(&self.topology(topology), proxied).await?;
        let mut results = Results::default();
        let mut failure = None;
        for planned @ Planned { run, scheduling, .. } in &plan {
            let own_folder = folder.join(results.next_name(run));
            let made = runner.run(&testbed, planned, Some(&own_folder)).await?;
            let verdict = made.checked.verdict;
            ended(results.add_scheduled(run, *scheduling, &made.recording, verdict), &made);
            results.save(self, folder)?;
            failure = made.verdict().err();
            if failure.is_some() || runner.stop.is_cancelled() {
                break;
            }
        }
        Ok(Swept { results, failure })
    }
}
