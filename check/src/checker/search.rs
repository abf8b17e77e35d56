//! The search for a valid order: depth first, with backtracking.
//!
//! It goes through the invocations and returns in order of time. An operation is *open*
//! between the two. Nothing is decided until the next event is the return of an operation
//! that is not yet in the order. The search then chooses what comes next in the order:
//! that operation, another open one, or one that timed out, which stays open for ever.
//! This is the just-in-time linearization of Lowe's *Testing for Linearizability*.
//!
//! Five rules cut the choices down. None loses a valid order unless it keeps another.
//!
//! 1. An observer, such as a read, joins the order as soon as the state fits its result.
//!    It changes nothing, so waiting could gain nothing.
//! 2. Of two open operations with the same argument and result, the one that returns first
//!    goes first. The other can stand in for it later, but not the other way round.
//! 3. A change goes before its return only if the model says that another open operation
//!    may need it.
//! 4. An operation that timed out is tried last. It is not used if it leaves the state as
//!    it is, or if the next operation would have led to the same state without it.
//! 5. Each dead end is remembered: the next event, the state, the open operations that are
//!    in the order, and the timed-out ones used. With more of those used, it is dead too.

use rustc_hash::{FxHashMap, FxHashSet};
use slmem_objects::Trail;
use smallvec::SmallVec;

use super::rules::{Entry, Rules};
use crate::Limit;
use crate::budget::Budget;

/// How a search ended. Operations go by their place.
#[derive(PartialEq, Eq)]
pub(super) enum Found {
    Order(Vec<usize>),
    /// No order gets past the return of this operation.
    Impasse(usize),
    /// The effort allowed was not enough. The search can go on.
    Nothing,
}

const NONE: u32 = u32::MAX;

/// What the search knows of an entry.
#[derive(Clone, Copy)]
struct Item {
    observes: bool,
    /// Whether it is in the order.
    done: bool,
    /// Equal actions have one class.
    class: u32,
    /// The position of its return, or `NONE` if its outcome is unknown.
    deadline: u32,
    /// Its index in `Search::open`, or in `Search::unknown`.
    slot: u32,
    /// If its outcome is unknown, the last such item of its class that was invoked before it.
    twin: u32,
    /// The item that must be in the order first, although their times touch.
    after: u32,
    /// Whether it is some other item's `after`.
    precedes: bool,
}

/// A point at which a choice is needed, and how many have been tried there.
struct Frame<S> {
    position: u32,
    /// The length of the order.
    ordered: u32,
    tried: u32,
    state: S,
    /// For rule 4: if the order ends in a timed-out operation, the state before that.
    before: Option<S>,
}

/// A set of timed-out operations, by slot.
type Bits = SmallVec<[u64; 1]>;

/// A search, which can be run a little at a time.
pub(super) struct Search<'a, R: Rules> {
    rules: &'a R,
    entries: &'a [Entry<'a, R::Action>],
    items: Vec<Item>,
    /// In order of time. Each is an item, and whether this is its return.
    events: Vec<(u32, bool)>,
    /// The items of unknown outcome, in order of invocation.
    unknown: Vec<u32>,

    /// The index of the next event.
    position: u32,
    /// The items that are invoked and have yet to return, by slot.
    open: Vec<u32>,
    unknown_invoked: usize,
    unknown_used: Bits,
    order: Vec<u32>,
    /// The state after `order`, and the `before` of a frame for it.
    current: (R::State, Option<R::State>),
    stack: Vec<Frame<R::State>>,

    /// The latest position reached, and the order that reached it.
    furthest: Option<u32>,
    longest: Vec<u32>,
    /// How many items `longest` and `order` start with in common.
    shared: usize,

    /// Fingerprints of the dead ends at which no timed-out operation was used.
    dead: FxHashSet<Trail>,
    /// Those of the others, each with the smallest sets that were used.
    dead_using: FxHashMap<Trail, SmallVec<[Bits; 1]>>,
    /// Whether there is any dead end at each position, which saves most fingerprints.
    dead_at: Vec<bool>,
}

impl<'a, R: Rules> Search<'a, R> {
    /// A search from the state `initial`. The entries are in order of place.
    pub(super) fn new(
        rules: &'a R,
        entries: &'a [Entry<'a, R::Action>],
        initial: R::State,
    ) -> Self {
        let mut times = Vec::with_capacity(2 * entries.len());
        let mut classes = FxHashMap::default();
        let mut items = Vec::<Item>::with_capacity(entries.len());
        for (item, entry) in (0..).zip(entries) {
            let observes = rules.observes(entry.action);
            let class = if observes { NONE } else { *classes.entry(entry.action).or_insert(item) };
            let after = entry.after.and_then(|place| {
                let found = entries.binary_search_by_key(&place, |entry| entry.place).ok();
                found.filter(|&earlier| entries[earlier].end.is_some())
            });
            if let Some(earlier) = after {
                items[earlier].precedes = true;
            }
            let after = after.map_or(NONE, |earlier| earlier as u32);
            items.push(Item {
                observes,
                done: false,
                class,
                deadline: NONE,
                slot: 0,
                twin: NONE,
                after,
                precedes: false,
            });
            if entry.end.is_some() || !observes {
                times.push((entry.start, false, item));
                times.extend(entry.end.map(|end| (end, true, item)));
            }
        }
        // At one time invocations come first, so operations that touch are concurrent.
        times.sort();

        let mut slots = 0;
        let mut free = Vec::new();
        let mut unknown = Vec::new();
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
        let mut search = Self {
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
            current: (initial.clone(), None),
            stack: Vec::new(),
            furthest: None,
            longest: Vec::new(),
            shared: 0,
            dead: FxHashSet::default(),
            dead_using: FxHashMap::default(),
        };
        search.settle(&initial);
        search
    }

    /// Searches on, for at most `effort` steps.
    pub(super) fn run(&mut self, effort: u64, budget: &mut Budget) -> Result<Found, Limit> {
        for _ in 0..effort {
            budget.step()?;
            if self.position as usize == self.events.len() {
                return Ok(Found::Order(self.places(&self.order)));
            }
            if self.furthest < Some(self.position) {
                self.furthest = Some(self.position);
                self.longest.truncate(self.shared);
                self.longest.extend(&self.order[self.shared..]);
                self.shared = self.longest.len();
            }
            if !self.is_dead(&self.current.0) {
                let position = self.position;
                let ordered = self.order.len() as u32;
                let state = self.current.0.clone();
                let before = self.current.1.take();
                self.stack.push(Frame { position, ordered, tried: 0, state, before });
            }
            if !self.take_next_choice() {
                let (culprit, _) = self.events[self.furthest.unwrap_or_default() as usize];
                return Ok(Found::Impasse(self.entries[culprit as usize].place));
            }
        }
        Ok(Found::Nothing)
    }

    /// The valid order that got furthest.
    pub(super) fn longest(&self) -> Vec<usize> {
        self.places(&self.longest)
    }

    /// Its length.
    pub(super) fn ordered(&self) -> usize {
        self.longest.len()
    }

    fn places(&self, order: &[u32]) -> Vec<usize> {
        order.iter().map(|&item| self.entries[item as usize].place).collect()
    }

    /// Goes back to the latest frame that has a choice left, if any has, and takes that choice.
    fn take_next_choice(&mut self) -> bool {
        while let Some(mut frame) = self.stack.pop() {
            self.rewind(&frame);
            self.shared = self.shared.min(self.order.len());
            if let Some((item, next)) = self.choose(&mut frame) {
                self.take(item);
                self.settle(&next);
                let unseen =
                    self.items[item as usize].deadline == NONE && self.order.last() == Some(&item);
                self.current = (next, unseen.then(|| frame.state.clone()));
                self.stack.push(frame);
                return true;
            }
            self.remember_dead_end(&frame.state);
        }
        false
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

    /// The item, unless it is `NONE` or already in the order.
    fn waiting(&self, index: u32) -> Option<&Item> {
        self.items.get(index as usize).filter(|item| !item.done)
    }

    /// Whether an item has to let another go first.
    fn is_blocked(&self, item: &Item) -> bool {
        item.after != NONE && !self.items[item.after as usize].done
    }

    /// The item, if it may be next in the order.
    fn ready(&self, index: u32) -> Option<&Item> {
        self.waiting(index).filter(|item| !self.is_blocked(item))
    }

    fn action(&self, index: u32) -> &'a R::Action {
        self.entries[index as usize].action
    }

    /// Applies rule 1 to an item, and says whether that lets another be next.
    fn observe(&mut self, index: u32, state: &R::State) -> bool {
        let Some(item) = self.items.get(index as usize) else { return false };
        if item.done
            || !item.observes
            || self.is_blocked(item)
            || !self.rules.suits(state, self.action(index))
        {
            return false;
        }
        let precedes = item.precedes;
        self.take(index);
        precedes
    }

    /// Goes on to the next return of an operation that is not yet in the order.
    fn settle(&mut self, state: &R::State) {
        let mut again = true;
        while std::mem::take(&mut again) {
            for slot in 0..self.open.len() {
                again |= self.observe(self.open[slot], state);
            }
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

    /// Undoes all that was done since the frame was made.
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

    /// The frame's next choice, and the state after it. The choices are the returning
    /// operation, the other open ones, the timed-out ones after which the returning one can
    /// have its result, and the other timed-out ones. Of those, the latest are first.
    fn choose(&self, frame: &mut Frame<R::State>) -> Option<(u32, R::State)> {
        let (returning, _) = self.events[self.position as usize];
        let open = self.open.len();
        let unknown = self.unknown_invoked;
        loop {
            let turn = frame.tried as usize;
            frame.tried += 1;
            let (index, must_help) = match turn.checked_sub(1) {
                None => (returning, None),
                Some(slot) if slot < open && self.open[slot] == returning => continue,
                Some(slot) if slot < open => (self.open[slot], None),
                Some(_) if turn - open <= unknown => {
                    (self.unknown[unknown - (turn - open)], Some(true))
                }
                Some(_) => (self.unknown[(2 * unknown).checked_sub(turn - open)?], Some(false)),
            };
            let Some(item) = self.ready(index).filter(|item| !item.observes) else { continue };
            let action = self.action(index);
            if item.deadline != NONE && index != returning && !self.may_go_early(index, item) {
                continue;
            }
            if item.twin != NONE && self.ready(item.twin).is_some() {
                continue;
            }
            let Some(next) = self.rules.step(&frame.state, action) else { continue };
            let idle = item.deadline == NONE && next == frame.state;
            let erases = |before| self.rules.step(before, action).as_ref() == Some(&next);
            let helps = || self.rules.suits(&next, self.action(returning));
            if !idle
                && !frame.before.as_ref().is_some_and(erases)
                && must_help.is_none_or(|must| must == helps() && self.may_go_early(index, item))
            {
                return Some((index, next));
            }
        }
    }

    /// Rules 2 and 3, for a change whose return is not next.
    fn may_go_early(&self, index: u32, item: &Item) -> bool {
        // The operation that has to follow this one may be what the others wait for.
        if item.precedes {
            let end = |index: u32| self.entries[index as usize].end;
            let alike = |other| self.ready(other).is_some_and(|one| one.class == item.class);
            return !self.open.iter().any(|&other| alike(other) && end(other) < end(index));
        }
        let goes_first = |other: &Item| other.class == item.class && other.deadline < item.deadline;
        let needs_it = |&other: &u32| {
            other != index
                && self.waiting(other).is_some()
                && self.rules.needs(self.action(other), self.action(index))
        };
        !self.open.iter().any(|&other| self.ready(other).is_some_and(goes_first))
            && self.open.iter().chain(&self.unknown[..self.unknown_invoked]).any(needs_it)
    }

    /// A 128-bit hash of the position, the state, and which open operations are in the order.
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

    fn remember_dead_end(&mut self, state: &R::State) {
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
