//! What a sweep measured, as a CSV file and a page.

use std::path::Path;

use super::Experiment;
use crate::report::{Page, Plot};
use crate::run::{Recording, Run, Summary};
use crate::{Result, Verdict, text};

const COLUMNS: [&str; 14] = [
    "run",
    "impl",
    "processes",
    "delay_ms",
    "verdict",
    "ops_per_s",
    "clock_error_us",
    "operation",
    "count",
    "p50_us",
    "p99_us",
    "max_us",
    "steps",
    "round_trips",
];

/// One run of a sweep.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Measured {
    /// The folder of its history and report.
    pub name: String,
    /// The implementation.
    #[serde(rename = "impl")]
    pub implementation: String,
    /// How many processes there were.
    pub processes: usize,
    /// The proxy's delay.
    pub delay_ms: f64,
    /// What the checker found.
    pub verdict: Verdict,
    /// How many operations there were.
    pub operations: usize,
    /// How many succeeded in a second.
    pub ops_per_s: f64,
    /// By how much intervals were widened, at most.
    pub clock_error_us: u128,
    /// What each kind of operation took.
    pub summaries: Vec<Summary>,
}

/// The runs of a sweep so far.
#[derive(Clone, Debug, Default)]
pub struct Results(pub Vec<Measured>);

impl Results {
    /// Adds a run.
    pub fn add(&mut self, run: &Run, recording: &Recording, verdict: Verdict) -> &Measured {
        let (implementation, processes) = (run.implementation(), run.workload.processes());
        let summaries = Summary::of(&recording.history);
        let succeeded: usize = summaries.iter().map(|summary| summary.count).sum();
        self.0.push(Measured {
            name: format!(
                "{:02}-{}-n{processes}",
                self.0.len() + 1,
                implementation.replace('/', "_")
            ),
            implementation,
            processes,
            delay_ms: run.faults.delay.as_secs_f64() * 1e3,
            verdict,
            operations: recording.history.operations.len(),
            ops_per_s: (succeeded as f64 / recording.elapsed.as_secs_f64()).round(),
            clock_error_us: recording.clock_error.as_micros(),
            summaries,
        });
        &self.0[self.0.len() - 1]
    }

    /// The worst verdict.
    pub fn verdict(&self) -> Verdict {
        let found = |verdict: &Verdict| self.0.iter().any(|run| run.verdict == *verdict);
        [Verdict::NotLinearizable, Verdict::Unknown]
            .into_iter()
            .find(found)
            .unwrap_or(Verdict::Linearizable)
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let row = |run: &Measured, summary: &Summary| {
            let Measured {
                name,
                implementation,
                processes,
                delay_ms,
                verdict,
                ops_per_s,
                clock_error_us,
                ..
            } = run;
            let Summary { operation, count, p50_us, p99_us, max_us, steps, round_trips } = summary;
            let [p50, p99, max] = [p50_us, p99_us, max_us].map(|micros| micros.round());
            let cells: [&dyn ToString; 14] = [
                name,
                implementation,
                processes,
                delay_ms,
                verdict,
                ops_per_s,
                clock_error_us,
                operation,
                count,
                &p50,
                &p99,
                &max,
                steps,
                round_trips,
            ];
            cells.map(ToString::to_string).to_vec()
        };
        self.0
            .iter()
            .flat_map(|run| run.summaries.iter().map(|summary| row(run, summary)))
            .collect()
    }

    /// Plots against the number of processes, or the delay, with a line for each
    /// value of whatever else varies.
    fn plots(&self, experiment: &Experiment, by_delay: bool) -> Vec<Plot> {
        let axis = if by_delay { "delay in ms" } else { "processes" };
        let mut plots = [
            ("Steps for each operation", "mean steps"),
            ("Round trips for each operation", "mean round trips"),
            ("Median latency", "milliseconds"),
            ("Throughput", "operations a second"),
        ]
        .map(|(title, unit)| Plot::new(title, axis, unit));
        for run in &self.0 {
            let (x, other) = match by_delay {
                true if experiment.processes.len() > 1 => {
                    (run.delay_ms, format!(", n = {}", run.processes))
                }
                true => (run.delay_ms, String::new()),
                false if experiment.delays.len() > 1 => {
                    (run.processes as f64, format!(", {} ms", run.delay_ms))
                }
                false => (run.processes as f64, String::new()),
            };
            for summary in &run.summaries {
                let label = format!("{}: {}{other}", run.implementation, summary.operation);
                for (plot, y) in
                    plots.iter_mut().zip([summary.steps, summary.round_trips, summary.p50_us / 1e3])
                {
                    plot.line(&label).points.push((x, y));
                }
            }
            plots[3]
                .line(&format!("{}{other}", run.implementation))
                .points
                .push((x, run.ops_per_s));
        }
        for bound in experiment.bounds.iter().filter(|_| !by_delay) {
            let at = |n: f64| {
                (n, bound.polynomial.iter().rfold(0.0, |sum, coefficient| sum * n + coefficient))
            };
            plots[0].logarithmic = true;
            let line = plots[0].line(&text::excerpt(&bound.label, 60));
            let points = experiment.processes.iter().map(|&n| at(n as f64));
            (line.dashed, line.points) =
                (true, points.filter(|(_, steps)| steps.abs() < 1e15).collect());
        }
        for series in plots.iter_mut().flat_map(|plot| &mut plot.series) {
            series.points.sort_by(|one, other| one.0.total_cmp(&other.0));
        }
        plots.into()
    }

    /// Writes `results.csv` and `report.html`.
    pub fn save(&self, experiment: &Experiment, folder: &Path) -> Result<()> {
        let rows = self.rows();
        text::save(&folder.join("results.csv"), |file| {
            let mut csv = csv::Writer::from_writer(file);
            csv.write_record(COLUMNS)?;
            rows.iter().try_for_each(|row| csv.write_record(row))?;
            csv.flush()
        })?;

        let object =
            experiment.object.map_or("a program's own type".into(), |kind| format!("the {kind}"));
        let title = experiment.name.clone().unwrap_or_else(|| format!("An experiment on {object}"));
        let mut page = Page::new(title, Some(self.verdict()));
        page.paragraph("Each run's history and timeline are in the folder of its name.");
        if experiment.processes.len() > 1 || experiment.delays.len() <= 1 {
            page.plots(&self.plots(experiment, false));
        }
        if experiment.delays.len() > 1 {
            page.plots(&self.plots(experiment, true));
        }
        page.table(&COLUMNS, &rows).save(&folder.join("report.html"))
    }
}
