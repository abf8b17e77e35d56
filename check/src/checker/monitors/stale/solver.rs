//! An exhaustive search of a short but wide history of an [`Accumulator`].
//!
//! Like the general search, it decides nothing until an operation returns. It has far fewer
//! choices, for three reasons.
//!
//! 1. It never chooses which changes a reset erases. Every change that is open at a reset becomes
//!    *optional*: it may take effect later, and if it does not, it took effect just before the
//!    reset. So does a change that is open while it would leave the state as it is.
//! 2. An addition goes before its return only on the way to an open observer's result.
//! 3. It turns back as soon as the result of an observer, open or soon to be, is out of reach.

use std::cell::OnceCell;

use rustc_hash::FxHashSet;

use super::accumulator::{Accumulator, Role, Sight, Step};
use crate::Limit;
use crate::checker::search::Found;

/// Observers among this many of the steps that have yet to begin are looked ahead to.
const HORIZON: usize = 96;

/// Is called at each position, and ends the search if a limit is reached.
pub(super) type Pace<'a> = &'a mut dyn FnMut() -> Result<(), Limit>;

/// A return, and the steps that are open at it.
struct Turn {
    /// In order of return, so the one that returns now is first.
    open: Vec<usize>,
    /// How many steps have begun.
    begun: usize,
    prospects: OnceCell<Vec<Prospect>>,
}

/// An observer, and what the steps that begin after some turn do for it.
struct Prospect {
    observer: usize,
    sight: Sight,
    /// What those that precede it add, and what all add that it does not precede.
    least: u128,
    most: u128,
    /// The same, after the last reset that may come before it, if one of those steps is a reset.
    after_reset: Option<(u128, u128)>,
    must_reset: bool,
}

/// All that the rest of a search depends on. The sets have a bit for each open step.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Position {
    turn: usize,
    state: u128,
    done: u128,
    optional: u128,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Move {
    Apply(usize),
    /// Lets an optional change return.
    Pass,
}

/// A history to search. Steps that come first in it are tried first.
pub(super) struct Solver<'a> {
    accumulator: Accumulator,
    steps: &'a [Step],
    by_start: Vec<usize>,
    /// Each step's bit while it is open.
    bits: Vec<u128>,
    turns: Vec<Turn>,
}

impl<'a> Solver<'a> {
    /// Gives `None` if more than 128 steps are open at once.
    pub(super) fn new(accumulator: Accumulator, steps: &'a [Step]) -> Option<Self> {
        let mut by_start: Vec<_> = (0..steps.len()).collect();
        by_start.sort_by_cached_key(|&step| steps[step].start);
        let mut returns: Vec<_> =
            (0..steps.len()).filter_map(|step| Some((steps[step].end?, step))).collect();
        returns.sort_unstable();

        let mut bits = vec![0; steps.len()];
        let mut turns = Vec::with_capacity(returns.len());
        let mut open = Vec::new();
        let mut taken = 0_u128;
        let mut begun = 0;
        for (end, returning) in returns {
            while let Some(&step) = by_start.get(begun).filter(|&&step| steps[step].start <= end) {
                bits[step] = 1_u128.checked_shl(taken.trailing_ones())?;
                taken |= bits[step];
                open.push(step);
                begun += 1;
            }
            open.sort_by_cached_key(|&step| (steps[step].end.is_none(), steps[step].end, step));
            turns.push(Turn { open: open.clone(), begun, prospects: OnceCell::new() });
            taken &= !bits[returning];
            open.remove(0);
        }
        Some(Self { accumulator, steps, by_start, bits, turns })
    }

    /// Searches from a state, through at most `effort` positions.
    pub(super) fn solve(&self, state: u128, effort: usize, pace: Pace) -> Result<Found, Limit> {
        let start = Position { turn: 0, state, done: 0, optional: 0 };
        let mut position = self.settle(start, &mut |_| {});
        let mut seen = FxHashSet::default();
        // Each position on the way with the moves that are left there, the current one last.
        let mut path: Vec<(Position, Vec<Move>)> = Vec::new();
        let mut furthest = 0;
        while position.turn < self.turns.len() {
            pace()?;
            if seen.len() >= effort {
                return Ok(Found::Nothing);
            }
            furthest = position.turn.max(furthest);
            let is_hopeful = seen.insert(position) && self.is_hopeful(position);
            if is_hopeful {
                path.push((position, self.moves(position)));
            } else if let Some((_, moves)) = path.last_mut() {
                moves.pop();
            }
            position = loop {
                let Some((from, moves)) = path.last() else {
                    return Ok(Found::Impasse(self.turns[furthest].open[0]));
                };
                if let Some(&next) = moves.last() {
                    break self.play(*from, next, &mut |_| {});
                }
                path.pop();
                if let Some((_, moves)) = path.last_mut() {
                    moves.pop();
                }
            };
        }
        Ok(Found::Order(self.order(start, path.iter().filter_map(|(_, moves)| moves.last()))))
    }

    /// The order that some moves stand for.
    fn order<'b>(&self, start: Position, moves: impl Iterator<Item = &'b Move>) -> Vec<usize> {
        let mut places = Vec::new();
        let mut note = |step| places.push(step);
        let mut position = self.settle(start, &mut note);
        for &next in moves {
            position = self.play(position, next, &mut note);
        }
        // An optional change was given a place at which it makes no difference, and perhaps a later one.
        let mut placed = FxHashSet::default();
        let mut order: Vec<_> =
            places.into_iter().rev().filter(|&step| placed.insert(step)).collect();
        order.reverse();
        order
    }

    /// The open steps that are not yet in the order.
    fn waiting(&self, position: Position) -> impl Iterator<Item = usize> + Clone {
        let open = self.turns[position.turn].open.iter().copied();
        open.filter(move |&step| position.done & self.bits[step] == 0)
    }

    /// Whether a step that is waiting has yet to be given any place.
    fn is_owed(&self, position: Position, step: usize) -> bool {
        self.steps[step].end.is_some() && position.optional & self.bits[step] == 0
    }

    /// Makes a move. `note` is told each step that gets a place in the order.
    fn play(&self, mut position: Position, next: Move, note: &mut impl FnMut(usize)) -> Position {
        let step = match next {
            Move::Pass => self.turns[position.turn].open[0],
            Move::Apply(step) => {
                if self.steps[step].role == Role::Reset {
                    for erased in self.waiting(position) {
                        if self.steps[erased].sight().is_none() && self.is_owed(position, erased) {
                            position.optional |= self.bits[erased];
                            note(erased);
                        }
                    }
                }
                position.state = self.accumulator.apply(position.state, self.steps[step].role);
                note(step);
                step
            }
        };
        position.done |= self.bits[step];
        position.optional &= !self.bits[step];
        self.settle(position, note)
    }

    /// Goes on to the next return of a step that is not yet in the order.
    fn settle(&self, mut position: Position, note: &mut impl FnMut(usize)) -> Position {
        while let Some(turn) = self.turns.get(position.turn) {
            for step in self.waiting(position) {
                let role = self.steps[step].role;
                if let Role::Sees(sight) = role {
                    if sight.fits(position.state) {
                        position.done |= self.bits[step];
                        note(step);
                    }
                } else if self.is_owed(position, step)
                    && self.accumulator.apply(position.state, role) == position.state
                {
                    position.optional |= self.bits[step];
                    note(step);
                }
            }
            let returning = self.bits[turn.open[0]];
            if position.done & returning == 0 {
                break;
            }
            position.done &= !returning;
            position.turn += 1;
        }
        position
    }

    /// What the additions that are waiting add together.
    fn spare(&self, position: Position) -> u128 {
        self.accumulator.total(self.waiting(position).map(|step| &self.steps[step]))
    }

    /// The observers that are open at a turn or begin soon after it, in order of invocation.
    fn prospects(&self, turn: usize) -> &[Prospect] {
        let Turn { open, begun, prospects } = &self.turns[turn];
        let future = &self.by_start[*begun..];
        let prospect = |&observer: &usize| {
            let own = &self.steps[observer];
            let sight = own.sight()?;
            let later = future.iter().map(|&step| &self.steps[step]);
            let later = later.take_while(|step| step.start <= own.deadline());
            let precedes = |step: &&Step| step.deadline() < own.start;
            let resets = later.clone().filter(|step| step.role == Role::Reset);
            let after_reset = resets.clone().map(|reset| (reset.start, reset.deadline()));
            let after_reset = after_reset.reduce(|a, b| (a.0, a.1.max(b.1))).map(|(from, to)| {
                let surely = later.clone().filter(precedes).filter(|step| step.start > to);
                let all = open.iter().map(|&step| &self.steps[step]).chain(later.clone());
                let perhaps = all.filter(|step| step.deadline() >= from);
                (self.accumulator.total(surely), self.accumulator.total(perhaps))
            });
            Some(Prospect {
                observer,
                sight,
                least: self.accumulator.total(later.clone().filter(precedes)),
                most: self.accumulator.total(later.clone()),
                after_reset,
                must_reset: resets.clone().any(|reset| precedes(&reset)),
            })
        };
        prospects.get_or_init(|| {
            let near = open.iter().chain(future.iter().take(HORIZON));
            let mut prospects: Vec<_> = near.filter_map(prospect).collect();
            prospects.sort_by_key(|prospect| self.steps[prospect.observer].start);
            prospects
        })
    }

    /// The prospects that are not yet in the order.
    fn unmet(&self, position: Position) -> impl Iterator<Item = &Prospect> {
        let now = self.steps[self.turns[position.turn].open[0]].deadline();
        self.prospects(position.turn).iter().filter(move |prospect| {
            self.steps[prospect.observer].start > now
                || position.done & self.bits[prospect.observer] == 0
        })
    }

    /// False only if some observer can no longer have its result.
    fn is_hopeful(&self, position: Position) -> bool {
        let accumulator = self.accumulator;
        let spare = self.spare(position);
        let can_reset = self.waiting(position).any(|step| self.steps[step].role == Role::Reset);
        let owed = self.waiting(position).filter(|&step| self.is_owed(position, step));
        let mut owed = owed.map(|step| &self.steps[step]).peekable();
        // What the open steps that precede an observer leave, unless one of them is a reset.
        let mut least = Some(position.state);
        self.unmet(position).all(|prospect| {
            let start = self.steps[prospect.observer].start;
            while let Some(step) = owed.next_if(|step| step.deadline() < start) {
                least = least.filter(|_| step.role != Role::Reset);
                least = least.map(|least| accumulator.apply(least, step.role));
            }
            let most = accumulator.add(spare, prospect.most);
            let allows = |least, most| accumulator.allows(least, most, prospect.sight);
            // The last reset before it is one that has yet to begin, one that is open, or none.
            let by_later_reset =
                prospect.after_reset.is_some_and(|(least, most)| allows(least, most));
            let by_open_reset = can_reset && allows(0, most);
            let directly = least.filter(|_| !prospect.must_reset).is_some_and(|least| {
                allows(
                    accumulator.add(least, prospect.least),
                    accumulator.add(position.state, most),
                )
            });
            by_later_reset || by_open_reset || directly
        })
    }

    /// The moves that may be needed, the most promising last. That is the one that serves the
    /// step that comes first in the history.
    fn moves(&self, position: Position) -> Vec<Move> {
        let accumulator = self.accumulator;
        let state = position.state;
        let returning = self.turns[position.turn].open[0];
        let most = accumulator.add(state, self.spare(position));
        let observers = self.waiting(position);
        let observers: Vec<_> =
            observers.filter_map(|step| Some((step, self.steps[step].sight()?))).collect();
        let first_observer = |wanted: &dyn Fn(Sight) -> bool| {
            observers.iter().filter(|&&(_, sight)| wanted(sight)).map(|&(step, _)| step).min()
        };

        let mut moves = Vec::new();
        // Of equal changes the one that returns first goes first, and one that is owed may too.
        let mut offered: Vec<(Role, bool)> = Vec::new();
        for step in self.waiting(position) {
            let role = self.steps[step].role;
            let is_owed = self.is_owed(position, step);
            let stands_in = |&(other, was_owed): &(Role, bool)| {
                other == role
                    && (was_owed
                        || !is_owed
                        || role == Role::Reset
                        || accumulator == Accumulator::Union)
            };
            if matches!(role, Role::Sees(_)) || offered.iter().any(stands_in) {
                continue;
            }
            offered.push((role, is_owed));
            let next = accumulator.apply(state, role);
            let served = if role == Role::Reset {
                let resets = self.waiting(position).filter(|&other| self.steps[other].role == role);
                let owed = resets.filter(|&other| self.is_owed(position, other));
                let passed = first_observer(&|sight| !accumulator.allows(state, u128::MAX, sight));
                Some(owed.chain(passed).min().unwrap_or(usize::MAX))
            } else {
                let helps = |sight: Sight| {
                    (next ^ state) & sight.bits != 0 && accumulator.allows(next, most, sight)
                };
                first_observer(&helps).into_iter().chain((step == returning).then_some(step)).min()
            };
            moves.extend(served.map(|served| (served, Move::Apply(step))));
        }
        if !self.is_owed(position, returning) {
            // An optional change is welcome if the next observer has room for it.
            let next = accumulator.apply(state, self.steps[returning].role);
            let observer = self.unmet(position).min_by_key(|prospect| prospect.observer);
            let is_welcome = self.steps[returning].role != Role::Reset
                && observer.is_some_and(|one| accumulator.allows(next, u128::MAX, one.sight));
            let at = if is_welcome { moves.len() } else { 0 };
            moves.insert(at, (returning, Move::Pass));
        }
        moves.sort_by_key(|&(served, _)| served);
        moves.into_iter().rev().map(|(_, next)| next).collect()
    }
}
