//! What a search has relied on, and must test before it gives its result.
//!
//! A user's program is believed while a search runs, and its marks are tested afterwards.
//! The program may be hidden inside any object or closure, where no type shows it. So it
//! announces itself, whenever it is used, to the search that is running on its thread.

use std::any::Any;
use std::cell::RefCell;

use crate::Result;

/// Something whose answers a search believes until it has ended.
pub trait Reliance: Any {
    /// Tests what was believed.
    fn confirm(&self) -> Result<()>;
}

thread_local! {
    /// What each search that is running has relied on, the innermost search last.
    static SEARCHES: RefCell<Vec<Vec<Box<dyn Reliance>>>> = const { RefCell::new(Vec::new()) };
}

/// Tells the search that is running, if one is, that it relies on this.
pub fn rely_on<R: Reliance + Clone>(reliance: &R, is_same: impl Fn(&R) -> bool) {
    SEARCHES.with_borrow_mut(|searches| {
        let Some(known) = searches.last_mut() else { return };
        if !known.iter().filter_map(|other| (&**other as &dyn Any).downcast_ref()).any(is_same) {
            known.push(Box::new(reliance.clone()));
        }
    });
}

/// Runs a search, and then tests all that it relied on. Every search goes through here.
pub fn confirmed<T>(search: impl FnOnce() -> Result<T>) -> Result<T> {
    let running = Running::begin();
    let found = search();
    running.confirm().and(found)
}

/// A search's place in [`SEARCHES`], which it gives up even if it panics.
struct Running;

impl Running {
    fn begin() -> Self {
        SEARCHES.with_borrow_mut(|searches| searches.push(Vec::new()));
        Self
    }

    fn confirm(self) -> Result<()> {
        let known = SEARCHES.with_borrow_mut(|searches| searches.last_mut().map(std::mem::take));
        known.iter().flatten().try_for_each(|reliance| reliance.confirm())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        SEARCHES.with_borrow_mut(Vec::pop);
    }
}
