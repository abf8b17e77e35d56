//! A collection's history, value by value.

use smallvec::SmallVec;

use crate::checker::monitors::timeline::{Span, Timeline};
use crate::checker::rules::Transfer;

/// What a monitor makes of a collection's history. Operations go by their index.
pub(super) enum Attempt {
    /// An order, which has yet to be verified.
    Order(Vec<usize>),
    /// There is no valid order, and these operations are the likely cause.
    Conflict(Vec<usize>),
    Undecided,
}

/// The operations on a value that is added once.
///
/// The value is surely in the collection in the slots between `first_return` and `last_start`,
/// or for ever after the former if nothing removes it. Those slots are its *core*.
#[derive(Clone)]
pub(super) struct Item {
    pub add: usize,
    pub remove: Option<usize>,
    pub peeks: Vec<usize>,
    pub first_return: u32,
    pub last_start: u32,
}

#[derive(Clone)]
pub(super) struct Contents<'a> {
    spans: &'a [Span],
    pub never: u32,
    /// In order of first return.
    pub items: Vec<Item>,
    /// The operations that found nothing, in order of invocation.
    pub empties: Vec<usize>,
    /// The removals that never returned, in order of invocation.
    pub wildcards: Vec<usize>,
    /// Whether values that are added twice were left out. What has no order without them has
    /// none with them.
    pub has_repeats: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Use {
    Add,
    Remove,
    Peek,
}

impl Item {
    fn new(add: usize, remove: Option<usize>, peeks: Vec<usize>, spans: &[Span]) -> Self {
        let mut item = Self { add, remove, peeks, first_return: 0, last_start: 0 };
        item.first_return = item.ops().map(|op| spans[op].last).fold(u32::MAX, u32::min);
        item.last_start = item.ops().map(|op| spans[op].first).fold(0, u32::max);
        item
    }

    pub(super) fn ops(&self) -> impl Iterator<Item = usize> {
        [self.add].into_iter().chain(self.remove).chain(self.peeks.iter().copied())
    }
}

impl<'a> Contents<'a> {
    /// Groups operations by value. The error has those of a value that has no order even alone.
    pub(super) fn gather(
        actions: impl Iterator<Item = Option<Transfer>>,
        timeline: &'a Timeline,
    ) -> Result<Self, Vec<usize>> {
        let spans = &timeline.spans[..];
        let never = timeline.never;
        let returns = |op: &usize| spans[*op].last < never;
        // Each operation on a value, after that value and its use.
        let mut uses = Vec::new();
        let mut empties = Vec::new();
        let mut wildcards = Vec::new();
        for (op, action) in actions.enumerate() {
            match action {
                Some(Transfer::Add(value)) => uses.push((value, Use::Add, op)),
                Some(Transfer::Remove(value)) => uses.push((value, Use::Remove, op)),
                Some(Transfer::Peek(value)) => uses.push((value, Use::Peek, op)),
                Some(Transfer::Empty) => empties.push(op),
                Some(Transfer::RemoveAny) => wildcards.push(op),
                None => {}
            }
        }
        uses.sort_unstable_by_key(|&(value, ..)| value);

        let mut items = Vec::with_capacity(uses.len() / 2);
        let mut has_repeats = false;
        for uses in uses.chunk_by(|a, b| a.0 == b.0) {
            let that =
                |wanted: Use| uses.iter().filter(move |one| one.1 == wanted).map(|one| one.2);
            let adds: SmallVec<[_; 1]> = that(Use::Add).collect();
            let removes: SmallVec<[_; 1]> = that(Use::Remove).collect();
            let peeks: Vec<_> = that(Use::Peek).collect();
            let removed = removes.iter().copied().filter(returns).count();
            let is_seen = removed > 0 || !peeks.is_empty();
            if removed > adds.len() || (is_seen && adds.is_empty()) {
                return Err([&adds[..], &removes, &peeks].concat());
            }
            has_repeats |= adds.len() > 1;
            // An addition that never returned can be left out if nobody saw its value.
            let [add] = adds[..] else { continue };
            if !is_seen && !returns(&add) {
                continue;
            }
            let remove = removes.iter().copied().min_by_key(|op| (!returns(op), spans[*op].first));
            let item = Item::new(add, remove, peeks, spans);
            if item.first_return < spans[add].first
                || remove.is_some_and(|remove| spans[remove].last < item.last_start)
            {
                return Err(item.ops().collect());
            }
            items.push(item);
        }
        items.sort_unstable_by_key(|item| (item.first_return, item.add));
        empties.sort_by_cached_key(|&op| spans[op].first);
        wildcards.sort_by_cached_key(|&op| spans[op].first);
        Ok(Self { spans, never, items, empties, wildcards, has_repeats })
    }

    pub(super) fn span(&self, op: usize) -> Span {
        self.spans[op]
    }

    /// The first slot of the wildcard with this index, or `never` if there are not so many.
    pub(super) fn wildcard_start(&self, index: usize) -> u32 {
        self.wildcards.get(index).map_or(self.never, |&op| self.spans[op].first)
    }

    /// The items that only a wildcard can remove.
    pub(super) fn leftovers(&self) -> Vec<usize> {
        (0..self.items.len()).filter(|&item| self.items[item].remove.is_none()).collect()
    }

    /// The items, in order of the invocation of their additions.
    pub(super) fn by_addition(&self) -> Vec<(u32, usize)> {
        let starts = self.items.iter().map(|item| self.spans[item.add].first);
        let mut items: Vec<_> = starts.zip(0..).collect();
        items.sort_unstable();
        items
    }

    /// The operations of some items.
    pub(super) fn ops_of(&self, items: impl IntoIterator<Item = usize>) -> Vec<usize> {
        items.into_iter().flat_map(|item| self.items[item].ops()).collect()
    }

    /// The fewest of some items whose cores cover the slots `from..=to`, or as many of those as
    /// they can. The items are in rising order, each with the slot at which its core ends.
    pub(super) fn covering(
        &self,
        items: impl Iterator<Item = (usize, u32)>,
        mut from: u32,
        to: u32,
    ) -> Vec<usize> {
        let mut items = items.peekable();
        let mut chain = Vec::new();
        while from <= to {
            let is_early = |&(item, _): &(usize, u32)| self.items[item].first_return < from;
            let early = std::iter::from_fn(|| items.next_if(is_early));
            let furthest = early.max_by_key(|&(_, end)| end).filter(|&(_, end)| end > from);
            let Some((item, end)) = furthest else { break };
            chain.push(item);
            from = end;
        }
        chain
    }

    /// An easier history, in which the first wildcard may remove any number of values.
    pub(super) fn with_endless_wildcards(&self) -> Self {
        let mut easier = self.rebuilt(|item| (self.wildcards.first().copied(), item.peeks.clone()));
        easier.wildcards.clear();
        easier
    }

    /// An easier history, in which nobody peeks at a leftover.
    pub(super) fn with_unseen_leftovers(&self) -> Self {
        let mut easier = self.rebuilt(|_| (None, Vec::new()));
        easier.items.retain(|item| item.first_return < self.never);
        easier
    }

    /// The same, with another removal and other peeks for each leftover.
    fn rebuilt(&self, replace: impl Fn(&Item) -> (Option<usize>, Vec<usize>)) -> Self {
        let mut contents = self.clone();
        for item in contents.items.iter_mut().filter(|item| item.remove.is_none()) {
            let (remove, peeks) = replace(item);
            *item = Item::new(item.add, remove, peeks, self.spans);
        }
        contents.items.sort_unstable_by_key(|item| (item.first_return, item.add));
        contents
    }
}
