//! Several recordings of one object, as one history.

use std::collections::{BTreeMap, BTreeSet};

use super::{Ending, History, Operation};
use crate::{Error, Result};

impl History {
    /// Whether `other` may be another recording of the same object, timed by the same clock.
    ///
    /// It is not if the headers disagree, or if one process is in both and either it is
    /// in both at once or each is a whole run of the lab.
    pub fn can_merge(&self, other: &Self) -> bool {
        let own = self.spans();
        let others = other.spans();
        let runs = self.header.implementation.is_some() && other.header.implementation.is_some();
        let clash = own.iter().any(|(process, &(start, end))| {
            others.get(process).is_some_and(|&(from, to)| runs || (start < to && from < end))
        });
        self.is_orderable()
            && other.is_orderable()
            && !clash
            && self.header.clone().merge(other.header.clone()).is_ok()
    }

    pub(super) fn is_orderable(&self) -> bool {
        self.timed || self.operations.is_empty()
    }

    /// From when to when each process is known to have been at work.
    fn spans(&self) -> BTreeMap<String, (u64, u64)> {
        let mut spans = BTreeMap::new();
        for &Operation { process, start, end, ref ending, .. } in &self.operations {
            let end = if *ending == Ending::Unknown { start } else { end };
            let span = spans.entry(process).or_insert((start, end));
            *span = (span.0.min(start), span.1.max(end));
        }
        spans.into_iter().map(|(process, span)| (self.process_name(process), span)).collect()
    }

    /// Gives the named processes the numbers that they have in `names`.
    fn renumber(&mut self, names: &BTreeMap<String, u32>) {
        for operation in &mut self.operations {
            if let Some(name) = self.names.get(&operation.process) {
                operation.process = names[name];
            }
        }
    }

    /// Adds another recording of the same object, timed by the same clock.
    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        if !self.is_orderable() || !other.is_orderable() {
            return Err(Error::input("only histories with times can be merged"));
        }
        self.header.merge(std::mem::take(&mut other.header)).map_err(Error::input)?;
        let numbered = [&*self, &other].into_iter().flat_map(|history| {
            let processes = history.operations.iter().map(|operation| operation.process);
            processes.filter(|process| !history.names.contains_key(process))
        });
        let first = numbered.max().map_or(0, |highest| highest.saturating_add(1));
        let names: BTreeSet<_> = self.names.values().chain(other.names.values()).cloned().collect();
        let numbers = names.into_iter().zip(first..=u32::MAX).collect();
        self.renumber(&numbers);
        other.renumber(&numbers);
        self.names = numbers.into_iter().map(|(name, number)| (number, name)).collect();
        self.operations.extend(other.operations);
        self.warnings.extend(other.warnings);
        self.faults.extend(other.faults);
        self.timed = true;
        Ok(())
    }
}
