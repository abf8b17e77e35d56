//! What a search has relied on, and must test before it gives its result.
//!
//! A user's program is believed while a search runs, and its marks are tested afterwards.
//! The program may be hidden inside any object or closure, where no type shows it. So it
//! announces itself, whenever it is used, to the search that is running on its thread. In
//! return it learns that search's deadline.

use std::any::Any;
use std::cell::RefCell;
use std::time::{Duration, Instant};

use slmem_check::Limit;

use super::stop::Failure;
use crate::{Error, Result};

/// What a result takes on trust from a user's program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Trust {
    /// No mark of a [command](crate::command)'s was written by hand.
    #[default]
    Nothing,
    /// Hand-written marks, which have passed their tests. That is no proof.
    TestedMarks,
    /// Hand-written marks, whose tests the time limit has cut short.
    UntestedMarks,
}

impl Trust {
    /// What is trusted, in words, if anything is.
    pub fn words(self) -> Option<&'static str> {
        match self {
            Self::Nothing => None,
            Self::TestedMarks => Some("hand-written marks, which were tested but not proved"),
            Self::UntestedMarks => Some("hand-written marks, whose tests the time limit cut short"),
        }
    }
}

/// When a time limit is reached.
#[derive(Clone, Copy)]
pub(crate) struct Deadline {
    pub at: Instant,
    time: Duration,
}

impl Deadline {
    /// So long from now, unless that is too far off for the clock.
    pub(crate) fn after(time: Duration) -> Option<Self> {
        Instant::now().checked_add(time).map(|at| Self { at, time })
    }

    pub(crate) fn limit(self) -> Limit {
        Limit::Time(self.time)
    }
}

/// Something whose answers a search believes until it has ended.
pub(crate) trait Reliance: Any {
    /// Why it has failed, if it has.
    fn failure(&self) -> Option<Error>;

    /// Tests what was believed, until the deadline.
    fn confirm(&self, deadline: Option<Deadline>) -> Result<Confirmation>;
}

/// What a search's result must say of something that it has relied on.
pub(crate) struct Confirmation {
    pub trust: Trust,
    /// The limit at which the search was given a made-up answer, so that it has shown nothing.
    pub void: Option<Limit>,
    /// What kept growing, in case the search has stopped at a limit.
    pub growth: Option<String>,
    /// A likely mistake, in case the search has found a wrong result.
    pub advice: Option<String>,
}

impl Confirmation {
    /// Adds what kept growing to the limit that a search has reached.
    pub(crate) fn explain(&self, limit: &mut Option<String>) {
        if let (Some(limit), Some(growth)) = (limit, &self.growth) {
            *limit += &format!(". {growth}");
        }
    }
}

/// The result of a search.
pub(crate) trait Finding {
    fn qualify(&mut self, confirmation: &Confirmation);
}

struct Search {
    deadline: Option<Deadline>,
    relied_on: Vec<Box<dyn Reliance>>,
}

thread_local! {
    /// The searches that are running, the innermost last.
    static SEARCHES: RefCell<Vec<Search>> = const { RefCell::new(Vec::new()) };
}

/// Tells the search that is running, if one is, that it relies on this. Gives its deadline.
pub(crate) fn rely_on<R: Reliance + Clone>(
    reliance: &R,
    is_same: impl Fn(&R) -> bool,
) -> Option<Deadline> {
    SEARCHES.with_borrow_mut(|searches| {
        let Search { deadline, relied_on } = searches.last_mut()?;
        let mut alike = relied_on.iter().filter_map(|other| (&**other as &dyn Any).downcast_ref());
        if !alike.any(is_same) {
            relied_on.push(Box::new(reliance.clone()));
        }
        *deadline
    })
}

/// The failure of anything that the running search has relied on.
pub(crate) fn failure() -> Option<Error> {
    SEARCHES.with_borrow(|searches| searches.last()?.relied_on.iter().find_map(|one| one.failure()))
}

/// Runs a search, and then tests all that it relied on, both within `time`. Every search
/// goes through here.
pub(crate) fn confirmed<T: Finding>(
    time: Duration,
    search: impl FnOnce() -> Result<T, Failure>,
) -> Result<T, Failure> {
    let deadline = Deadline::after(time);
    let running = Running::begin(deadline);
    let mut found = search();
    for reliance in running.end() {
        match (reliance.confirm(deadline), &mut found) {
            (Ok(confirmation), Ok(found)) => found.qualify(&confirmation),
            (Ok(_), Err(_)) => {}
            // The search has met this failure already, and knows its schedule.
            (Err(error), Err(failure)) if error == failure.error => {}
            (Err(error), _) => return Err(error.into()),
        }
    }
    found
}

/// A search's place in [`SEARCHES`], which it gives up even if it panics.
struct Running;

impl Running {
    fn begin(deadline: Option<Deadline>) -> Self {
        let search = Search { deadline, relied_on: Vec::new() };
        SEARCHES.with_borrow_mut(|searches| searches.push(search));
        Self
    }

    fn end(self) -> Vec<Box<dyn Reliance>> {
        let take = |search: &mut Search| std::mem::take(&mut search.relied_on);
        SEARCHES.with_borrow_mut(|searches| searches.last_mut().map(take)).unwrap_or_default()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        SEARCHES.with_borrow_mut(Vec::pop);
    }
}
