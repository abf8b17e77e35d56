//! The search for an order.
//!
//! It walks the history's events, and orders an operation only when its return is
//! next, as in Lowe's *Testing for Linearizability*. Four rules keep it small. Each
//! drops only choices that another choice is at least as good as.
//!
//! 1. An observer is ordered as soon as the state suits it.
//! 2. Of equal operations, the one that must return first goes first. None goes
//!    before its return unless another open one may need it.
//! 3. An operation of unknown outcome is tried last, and only if it changes the
//!    state in a way that the next one does not erase.
//! 4. A dead end is remembered, and is one too with more unknown operations used up.

use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};
use slmem_objects::Trail;
use smallvec::SmallVec;

use crate::budget::{Budget, Spent};

/// A sequential type, with each operation's result folded into the operation.
pub trait Rules {
    type State: Clone + Eq + Hash;
    type Action: Eq + Hash;

    fn initial(&self) -> Self::State;

    /// The next state, or `None` if the action cannot have had its result here.
    fn step(&self, state: &Self::State, action: &Self::Action) -> Option<Self::State>;

    /// Whether the action leaves every state as it is.
    fn observes(&self, action: &Self::Action) -> bool;

    /// Whether an observer can have had its result here.
    fn suits(&self, state: &Self::State, observer: &Self::Action) -> bool {
        self.step(state, observer).is_some()
    }

    /// False only if `change` can always wait until after `other`.
    fn needs(&self, _other: &Self::Action, _change: &Self::Action) -> bool {
        true
    }
}

/// An operation as the search sees it.
pub struct Entry<'a, A> {
    /// Its index in the history.
    pub id: usize,
    pub action: &'a A,
    pub start: u64,
    /// `None` if it need never take effect.
    pub end: Option<u64>,
}

impl<A> Clone for Entry<'_, A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A> Copy for Entry<'_, A> {}

/// Operations go by their index in the history.
pub enum Found {
    Order(Vec<usize>),
    /// No order gets past the return of `culprit`, and `longest` gets that far.
    Impasse {
        culprit: usize,
        longest: Vec<usize>,
    },
    /// The effort allowed was not enough.
    Nothing,
}

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Item {
    observes: bool,
    done: bool,
    /// Equal actions have one class.
    class: u32,
    /// The position of its return, or `NONE` if its outcome is unknown.
    deadline: u32,
    /// Its place in `Search::open`, or in `Search::unknown`.
    slot: u32,
    /// The unknown operation of its class that was invoked before it.
    twin: u32,
}

/// A return that needs a choice, and the choices made there so far.
struct Frame<S> {
    position: u32,
    ordered: u32,
    tried: u32,
    state: S,
    /// The state before the unknown operation that led here, if nothing saw it.
    before: Option<S>,
}

type Bits = SmallVec<[u64; 1]>;

struct Search<'a, R: Rules> {
    rules: &'a R,
    entries: &'a [Entry<'a, R::Action>],
    items: Vec<Item>,
    /// Each is an item, and whether this is its return.
    events: Vec<(u32, bool)>,
    /// The unknown operations, by invocation.
    unknown: Vec<u32>,

    position: u32,
    /// The operations that are invoked and have yet to return, by slot.
    open: Vec<u32>,
    unknown_invoked: usize,
    unknown_used: Bits,
    order: Vec<u32>,

    /// Fingerprints of dead ends: those with no unknown operation used, and the rest.
    dead: FxHashSet<Trail>,
    dead_using: FxHashMap<Trail, SmallVec<[Bits; 1]>>,
    dead_at: Vec<bool>,
}

/// Searches, for at most `effort` steps.
pub fn search<R: Rules>(
    rules: &R,
    entries: &[Entry<R::Action>],
    effort: u64,
    budget: &mut Budget,
) -> Result<Found, Spent> {
    let mut search = Search::new(rules, entries);
    let ids = |order: &[u32]| order.iter().map(|&item| entries[item as usize].id).collect();
    let mut state = rules.initial();
    search.settle(&state);
    let mut stack = Vec::new();
    let mut before = None;
    // The order that got furthest, and how much of it the present order shares.
    let (mut furthest, mut longest, mut shared) = (None, Vec::new(), 0);

    for _ in 0..effort {
        budget.tick()?;
        if search.position as usize == search.events.len() {
            return Ok(Found::Order(ids(&search.order)));
        }
        if furthest < Some(search.position) {
            furthest = Some(search.position);
            longest.truncate(shared);
            longest.extend(&search.order[shared..]);
            shared = longest.len();
        }
        if !search.is_dead(&state) {
            let (position, ordered) = (search.position, search.order.len() as u32);
            stack.push(Frame { position, ordered, tried: 0, state, before });
        }
        (state, before) = loop {
            let Some(frame) = stack.last_mut() else {
                let (culprit, _) = search.events[furthest.unwrap_or_default() as usize];
                return Ok(Found::Impasse {
                    culprit: entries[culprit as usize].id,
                    longest: ids(&longest),
                });
            };
            search.rewind(frame);
            shared = shared.min(search.order.len());
            if let Some((item, next)) = search.choose(frame) {
                search.take(item);
                search.settle(&next);
                let unseen = search.items[item as usize].deadline == NONE
                    && search.order.last() == Some(&item);
                break (next, unseen.then(|| frame.state.clone()));
            }
            search.bury(&frame.state);
            stack.pop();
        };
    }
    Ok(Found::Nothing)
}

impl<'a, R: Rules> Search<'a, R> {
    fn new(rules: &'a R, entries: &'a [Entry<'a, R::Action>]) -> Self {
        let mut times = Vec::with_capacity(2 * entries.len());
        let mut classes = FxHashMap::default();
        let mut items = Vec::with_capacity(entries.len());
        for (item, entry) in (0..).zip(entries) {
            let observes = rules.observes(entry.action);
            let class = if observes { NONE } else { *classes.entry(entry.action).or_insert(item) };
            items.push(Item { observes, done: false, class, deadline: NONE, slot: 0, twin: NONE });
            if entry.end.is_some() || !observes {
                times.push((entry.start, false, item));
                times.extend(entry.end.map(|end| (end, true, item)));
            }
        }
        // At one time invocations come first, so operations that touch are concurrent.
        times.sort();

        let (mut slots, mut free, mut unknown) = (0, Vec::new(), Vec::new());
        let mut last_unknown = FxHashMap::default();
        for (position, &(_, returns, index)) in (0..).zip(&times) {
            let item = &mut items[index as usize];
            if returns {
                item.deadline = position;
                free.push(item.slot);
            } else if entries[index as usize].end.is_none() {
                item.slot = unknown.len() as u32;
                item.twin = last_unknown.insert(item.class, index).unwrap_or(NONE);
                unknown.push(index);
            } else {
                item.slot = free.pop().unwrap_or(slots);
                slots = slots.max(item.slot + 1);
            }
        }
        Self {
            rules,
            entries,
            items,
            dead_at: vec![false; times.len()],
            events: times.into_iter().map(|(_, returns, item)| (item, returns)).collect(),
            unknown_used: SmallVec::from_elem(0, unknown.len().div_ceil(64)),
            unknown,
            position: 0,
            open: vec![NONE; slots as usize],
            unknown_invoked: 0,
            order: Vec::with_capacity(entries.len()),
            dead: FxHashSet::default(),
            dead_using: FxHashMap::default(),
        }
    }

    fn mark(&mut self, index: u32, done: bool) {
        let item = &mut self.items[index as usize];
        item.done = done;
        if item.deadline == NONE {
            self.unknown_used[item.slot as usize / 64] ^= 1 << (item.slot % 64);
        }
    }

    fn take(&mut self, item: u32) {
        self.mark(item, true);
        self.order.push(item);
    }

    fn waiting(&self, index: u32) -> Option<Item> {
        self.items.get(index as usize).copied().filter(|item| !item.done)
    }

    fn observe(&mut self, index: u32, state: &R::State) {
        if self.waiting(index).is_some_and(|item| item.observes)
            && self.rules.suits(state, self.entries[index as usize].action)
        {
            self.take(index);
        }
    }

    /// Goes on to the next return of an operation that is not yet ordered.
    fn settle(&mut self, state: &R::State) {
        for slot in 0..self.open.len() {
            self.observe(self.open[slot], state);
        }
        while let Some(&(index, returns)) = self.events.get(self.position as usize) {
            let item = self.items[index as usize];
            match (returns, item.deadline) {
                (true, _) if !item.done => return,
                (true, _) => self.open[item.slot as usize] = NONE,
                (false, NONE) => self.unknown_invoked += 1,
                (false, _) => {
                    self.open[item.slot as usize] = index;
                    self.observe(index, state);
                }
            }
            self.position += 1;
        }
    }

    fn rewind(&mut self, frame: &Frame<R::State>) {
        while self.position > frame.position {
            self.position -= 1;
            let (index, returns) = self.events[self.position as usize];
            match self.items[index as usize] {
                Item { deadline: NONE, .. } => self.unknown_invoked -= 1,
                Item { slot, .. } => self.open[slot as usize] = if returns { index } else { NONE },
            }
        }
        while self.order.len() > frame.ordered as usize
            && let Some(item) = self.order.pop()
        {
            self.mark(item, false);
        }
    }

    /// The frame's next choice: the returning operation, then the other open ones,
    /// then the unknown ones, latest first.
    fn choose(&self, frame: &mut Frame<R::State>) -> Option<(u32, R::State)> {
        let (returning, _) = self.events[self.position as usize];
        loop {
            let turn = frame.tried as usize;
            frame.tried += 1;
            let index = match turn.checked_sub(1) {
                None => returning,
                Some(slot) if slot < self.open.len() && self.open[slot] == returning => continue,
                Some(slot) if slot < self.open.len() => self.open[slot],
                Some(_) => {
                    self.unknown[self.unknown_invoked.checked_sub(turn - self.open.len())?]
                }
            };
            let Some(item) = self.waiting(index).filter(|item| !item.observes) else { continue };
            let goes_first =
                |other: Item| other.class == item.class && other.deadline < item.deadline;
            if index != returning
                && (self.waiting(item.twin).is_some()
                    || self.open.iter().any(|&other| self.waiting(other).is_some_and(goes_first)))
            {
                continue;
            }
            let action = self.entries[index as usize].action;
            let needs_it = |&other: &u32| {
                other != index
                    && self.waiting(other).is_some()
                    && self.rules.needs(self.entries[other as usize].action, action)
            };
            if index != returning && !self.open.iter().any(needs_it) {
                continue;
            }
            let Some(next) = self.rules.step(&frame.state, action) else { continue };
            let idle = item.deadline == NONE && next == frame.state;
            let erases = |before| self.rules.step(before, action).as_ref() == Some(&next);
            if !idle && !frame.before.as_ref().is_some_and(erases) {
                return Some((index, next));
            }
        }
    }

    /// 128 bits that name the position, the state and the open operations done.
    fn fingerprint(&self, state: &R::State) -> Trail {
        let waiting: SmallVec<[u8; 64]> =
            self.open.iter().map(|&index| self.waiting(index).is_some().into()).collect();
        let mut trail = Trail::default();
        trail.record(&(self.position, state, waiting));
        trail
    }

    fn is_dead(&self, state: &R::State) -> bool {
        if !self.dead_at[self.position as usize] {
            return false;
        }
        let fingerprint = self.fingerprint(state);
        self.dead.contains(&fingerprint)
            || self
                .dead_using
                .get(&fingerprint)
                .is_some_and(|sets| sets.iter().any(|set| is_subset(set, &self.unknown_used)))
    }

    fn bury(&mut self, state: &R::State) {
        self.dead_at[self.position as usize] = true;
        let fingerprint = self.fingerprint(state);
        if self.unknown_used.iter().all(|&word| word == 0) {
            self.dead.insert(fingerprint);
        } else {
            let sets = self.dead_using.entry(fingerprint).or_default();
            sets.retain(|set| !is_subset(&self.unknown_used, set));
            sets.push(self.unknown_used.clone());
        }
    }
}

fn is_subset(small: &Bits, large: &Bits) -> bool {
    small.iter().zip(large).all(|(small, large)| small & !large == 0)
}
