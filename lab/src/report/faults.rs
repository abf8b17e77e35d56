//! What a run was put through, in words.

use slmem_proxy::Rule;

use crate::run::{Run, Scheduling, TimedFault};

/// A run's faults and its scheduler, such as `jitter 1ms; cut 0.01`, or `none`.
#[doc(hidden)]
pub fn faults_in_words(run: &Run, scheduling: Scheduling) -> String {
    let faults = &run.faults;
    let settings = [
        (scheduling != Scheduling::None).then(|| format!("the {scheduling} scheduler")),
        (!faults.delay.is_zero()).then(|| format!("delay {:?}", faults.delay)),
        (!faults.jitter.is_zero()).then(|| format!("jitter {:?}", faults.jitter)),
        (faults.cut > 0.0).then(|| format!("cut {}", faults.cut)),
    ];
    let rules = faults.rules.iter().map(rule);
    let timed = run.timeline.iter().map(timed);
    let parts: Vec<_> = settings.into_iter().flatten().chain(rules).chain(timed).collect();
    if parts.is_empty() { "none".into() } else { parts.join("; ") }
}

fn rule(rule: &Rule) -> String {
    let keys = toml::to_string(rule).unwrap_or_default();
    format!("the rule {}", keys.lines().collect::<Vec<_>>().join(", "))
}

fn timed(fault: &TimedFault) -> String {
    let TimedFault { blow, at, lasts, every, process, delay } = fault;
    let parts = [
        Some(format!("{blow:?}").to_lowercase()),
        delay.map(|delay| format!("{delay:?}")),
        process.map(|process| format!("process {process}")),
        Some(format!("at {at:?}")),
        (!lasts.is_zero()).then(|| format!("for {lasts:?}")),
        every.map(|every| format!("and every {every:?}")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
