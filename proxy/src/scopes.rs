//! Settings that each apply to some of the processes.

use slmem_proto::v1::Target;
use slmem_proto::{Result, limits};

/// The most targets that one kind of setting may have.
const TARGETS: usize = 4096;

/// Whether everything that `inner` names is also named by `outer`.
fn contains(outer: &Target, inner: &Target) -> bool {
    covers(outer, inner.space.as_deref(), inner.process)
}

/// Whether some process is named by both targets.
pub(crate) fn overlap(one: &Target, other: &Target) -> bool {
    one.space.as_ref().zip(other.space.as_ref()).is_none_or(|(one, other)| one == other)
        && one.process.zip(other.process).is_none_or(|(one, other)| one == other)
}

/// Whether a target applies to traffic of this space and process, as far as they are known.
pub(crate) fn covers(target: &Target, space: Option<&str>, process: Option<u32>) -> bool {
    (target.space.is_none() || target.space.as_deref() == space)
        && (target.process.is_none() || target.process == process)
}

/// Settings with their targets, oldest first. Where targets overlap, the newest wins.
pub(crate) struct Scopes<T>(Vec<(Target, Option<T>)>);

impl<T> Scopes<T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &(Target, Option<T>)> {
        self.0.iter()
    }

    /// The settings that would remain beside a new one for `target`.
    pub(crate) fn outside(&self, target: &Target) -> impl Iterator<Item = &(Target, Option<T>)> {
        self.iter().filter(move |(earlier, _)| !contains(target, earlier))
    }

    /// Replaces the settings within `target`. `None` returns it to having none, which
    /// takes an entry only as an exception to a wider setting.
    pub(crate) fn set(&mut self, target: &Target, setting: Option<T>) -> Result<()> {
        let needs_entry = setting.is_some()
            || self.outside(target).any(|(wider, set)| set.is_some() && overlap(target, wider));
        let entries = self.outside(target).count() + usize::from(needs_entry);
        limits::check("targets with a fault of one kind", entries, TARGETS)?;
        self.0.retain(|(earlier, _)| !contains(target, earlier));
        if needs_entry {
            self.0.push((target.clone(), setting));
        }
        Ok(())
    }

    pub(crate) fn get(&self, space: Option<&str>, process: Option<u32>) -> Option<&T> {
        let newest = self.0.iter().rfind(|(target, _)| covers(target, space, process));
        newest?.1.as_ref()
    }

    pub(crate) fn get_mut(&mut self, space: Option<&str>, process: Option<u32>) -> Option<&mut T> {
        let newest = self.0.iter_mut().rfind(|(target, _)| covers(target, space, process));
        newest?.1.as_mut()
    }
}
