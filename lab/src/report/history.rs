//! A history as a timeline, with its violation and its costs.

use std::collections::BTreeMap;

use maud::{Markup, PreEscaped, html};
use serde_json::json;

use super::{Page, Plot};
use crate::check::{Checked, Violation};
use crate::history::{Ending, History, Operation};
use crate::run::{Summary, percentile};
use crate::text::excerpt;

/// The most operations on a timeline. Of more, those around the culprit or else
/// the first are shown.
const DRAWN: usize = 250_000;
/// How much of the end of the longest valid order is listed.
const LISTED: usize = 12;
/// Latency over time is plotted in this many slices.
const SLICES: usize = 50;

impl Page {
    /// Adds a history: its timeline, what the checker found, and what it cost.
    pub fn history(&mut self, history: &History, checked: &Checked) -> &mut Self {
        let count =
            |wanted: &Ending| history.operations.iter().filter(|one| one.ending == *wanted).count();
        self.paragraph(&format!(
            "{} operations, of which {} failed and {} have an unknown outcome; {} faults. Checked as a {}.",
            history.operations.len(),
            count(&Ending::Failed),
            count(&Ending::Unknown),
            history.faults.len(),
            checked.model,
        ));
        if let Some(limit) = &checked.limit {
            self.paragraph(&format!("No verdict: {limit}."));
        }
        if history.operations.is_empty() {
            return self.paragraph("The history is empty.");
        }
        self.add(timeline(history, checked));
        if history.timed {
            self.costs(history);
        }
        self
    }

    fn costs(&mut self, history: &History) {
        let row = |Summary { operation, count, p50_us, p99_us, max_us, steps, round_trips }| {
            let times = [p50_us, p99_us, max_us].map(|micros: f64| format!("{:.3}", micros / 1e3));
            [
                &[operation, format!("{count}")][..],
                &times,
                &[format!("{steps}"), format!("{round_trips}")],
            ]
            .concat()
        };
        let rows: Vec<_> = Summary::of(history).into_iter().map(row).collect();
        self.heading("What operations took");
        self.table(
            &["operation", "count", "p50 ms", "p99 ms", "max ms", "mean steps", "mean round trips"],
            &rows,
        );

        let mut over_time = Plot::new("Latency over time", "seconds", "milliseconds");
        let mut by_rank = Plot::new("Latency by percentile", "percentile", "milliseconds");
        let mut trips =
            Plot::new("Round trips for each operation", "round trips", "% of operations");
        let starts = || history.operations.iter().map(|operation| operation.start);
        let (origin, last) = (starts().min().unwrap_or(0), starts().max().unwrap_or(0));
        let slice = (last - origin) / SLICES as u64 + 1;
        let done = history.operations.iter().filter(|operation| operation.result().is_some());
        for (name, operations) in group(done, |operation| excerpt(&operation.call.f, 40)) {
            let millis = |operations: &[&Operation]| {
                let mut latencies: Vec<_> =
                    operations.iter().map(|one| one.latency() as f64 / 1e6).collect();
                latencies.sort_by(f64::total_cmp);
                latencies
            };
            let all = millis(&operations);
            let ranks = (0..=200).map(|half| f64::from(half) / 2.0);
            by_rank.line(&name).points =
                ranks.map(|rank| (rank, percentile(&all, rank / 100.0))).collect();
            for (index, sliced) in
                group(operations.iter().copied(), |one| (one.start - origin) / slice)
            {
                let (time, latencies) = ((index * slice) as f64 / 1e9, millis(&sliced));
                over_time
                    .line(&format!("{name}, median"))
                    .points
                    .push((time, percentile(&latencies, 0.5)));
                over_time
                    .line(&format!("{name}, longest"))
                    .points
                    .push((time, percentile(&latencies, 1.0)));
            }
            for (count, alike) in
                group(operations.iter().copied(), |one| Some(one.cost.as_ref()?.round_trips))
            {
                let share = 100.0 * alike.len() as f64 / operations.len() as f64;
                trips.line(&name).points.extend(count.map(|count| (count.into(), share)));
            }
        }
        self.plots(&[over_time, by_rank, trips]);
    }
}

fn group<'a, K: Ord>(
    operations: impl Iterator<Item = &'a Operation>,
    key: impl Fn(&Operation) -> K,
) -> BTreeMap<K, Vec<&'a Operation>> {
    let mut groups = BTreeMap::<K, Vec<_>>::new();
    operations.for_each(|operation| groups.entry(key(operation)).or_default().push(operation));
    groups
}

/// For each ordered operation, a time at which it can have taken effect: midway
/// between the earliest and the latest that its order allows.
fn points(history: &History, checked: &Checked) -> Vec<Option<u64>> {
    let mut points = vec![None; history.operations.len()];
    let longest = checked.violation.iter().map(|violation| &violation.longest);
    for order in checked.orders.iter().chain(longest) {
        let mut earliest = 0;
        for &id in order {
            earliest = history.operations[id].start.max(earliest);
            points[id] = Some(earliest);
        }
        let mut latest = u64::MAX;
        for &id in order.iter().rev() {
            let (operation, earliest) = (&history.operations[id], points[id].unwrap_or(0));
            latest = latest.min(operation.end.max(earliest));
            points[id] = Some(earliest.midpoint(latest.max(earliest)));
        }
    }
    points
}

fn timeline(history: &History, checked: &Checked) -> Markup {
    let culprit = checked.violation.as_ref().map(|violation| violation.culprit);
    let first = culprit.map_or(0, |culprit| culprit.saturating_sub(DRAWN * 3 / 4));
    let origin = history.operations.iter().map(|operation| operation.start).min().unwrap_or(0);
    let (points, since) = (points(history, checked), |time: u64| time.saturating_sub(origin));
    let row = |(id, operation): (usize, &Operation)| {
        let ending = match operation.ending {
            Ending::Ok(_) => 0,
            Ending::Failed => 1,
            Ending::Unknown => 2,
        };
        let cost = operation.cost.as_ref().map(|cost| (cost.steps, cost.round_trips, &cost.trace));
        let (start, end, point) =
            (since(operation.start), since(operation.end), points[id].map(since));
        json!([
            operation.process,
            start,
            end,
            ending,
            point,
            operation.to_string(),
            operation.line,
            cost
        ])
        .to_string()
    };
    let rows: Vec<_> =
        history.operations.iter().enumerate().skip(first).take(DRAWN).map(row).collect();
    let faults = history.faults.iter().map(|fault| {
        json!([fault.process, since(fault.time), fault.until.map(since), excerpt(&fault.what, 80)])
    });
    let rest = json!({
        "timed": history.timed,
        "first": first,
        "faults": faults.collect::<Vec<_>>(),
        "culprit": culprit,
        "involved": checked.violation.as_ref().map(|violation| &violation.involved),
    });
    let data = format!("[{rest},[{}]]", rows.join(",")).replace('<', "\\u003c");
    html! {
        section.timeline {
            script type="application/json" { (PreEscaped(data)) }
            div.tools {
                button data-do="in" { "Zoom in" }
                button data-do="out" { "Zoom out" }
                button data-do="all" { "Show all" }
                @if culprit.is_some() { button data-do="culprit" { "Go to the culprit" } }
                span {
                    "Drag to move, scroll to zoom, click an operation for its steps. "
                    "● is where it can have taken effect, and orange is a fault."
                    @if rows.len() < history.operations.len() { " Only " (rows.len()) " operations are drawn." }
                }
            }
            div.lanes { canvas tabindex="0" role="img" aria-label="Operations by process and time" {} }
            pre.detail {}
            @if let Some(violation) = &checked.violation { (explanation(history, violation)) }
        }
    }
}

fn explanation(history: &History, violation: &Violation) -> Markup {
    let entry = |id: usize| {
        let operation = &history.operations[id];
        html! { li { a href="#" data-operation=(id) { "process " (operation.process) ": " code { (operation) } } } }
    };
    let skipped = violation.longest.len().saturating_sub(LISTED);
    html! {
        div.columns {
            div {
                h2 { "No order gets past" }
                ul.culprit { (entry(violation.culprit)) }
                @if !violation.involved.is_empty() {
                    h3 { "The operations that explain it" }
                    ul { @for &id in &violation.involved { (entry(id)) } }
                }
            }
            div {
                h2 { "The longest valid order" }
                @if violation.longest.is_empty() { p { "It is empty." } }
                @if skipped > 0 { p { "Its first " (skipped) " operations are marked on the timeline. It ends:" } }
                ol start=(skipped + 1) { @for &id in &violation.longest[skipped..] { (entry(id)) } }
            }
        }
    }
}
