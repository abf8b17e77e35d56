//! The verdict on every program over some menus of operations.
//!
//! Each process may call anything on its menu, for ever. If the object is bounded, the
//! graph of that is finite, and decides programs of any length. Whether it is bounded
//! is not known beforehand. So two searches take turns, with shares that double: one
//! tries to complete that graph, and the other tries ever longer programs.

use std::cell::RefCell;
use std::fmt::Debug;
use std::hash::Hash;

use slmem_check::budget::Budget;
use slmem_check::text::counted;
use slmem_objects::Object;
use slmem_objects::types::Sequential;

use super::{Explored, Explorer};
use crate::graph::Graph;
use crate::process::plan::{Plan, Slot};
use crate::process::reliance::{Confirmation, Finding, confirmed};
use crate::process::stop::Stop;
use crate::program::{Item, Program};
use crate::schedule::Tree;
use crate::solvers::orders::Orders;
use crate::solvers::progress::{self, Progress};
use crate::solvers::shortest::{self, Breach, Flaw, Shortest};
use crate::solvers::strong::Solver;
use crate::{Error, Result, Verdict};

/// The states that the graph of every program gets at its first turn.
const FIRST_SHARE: u32 = 1 << 14;
/// Programs get one part in this many of that, and the solver this many times as much.
const RATIO: u32 = 8;
/// Once an object is known not to be strong, the search for more is given one part in
/// this many of the limit on states.
const AFTERMATH: u32 = 50;

/// What the explorer found of every program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decided<O> {
    /// The verdict. Its witness is of a shortest program that breaks the object.
    pub explored: Explored,
    /// Whether the verdict is about programs of every length. If an unbounded object is
    /// `Linearizable`, that is known only of its breaking program and all shorter ones.
    pub exhaustive: bool,
    /// The program that each [path](Tree::paths) of the witness runs. They differ only
    /// if no short program breaks the object unless a process's next operation depends
    /// on the schedule so far.
    pub programs: Vec<Program<O>>,
    /// The progress guarantee, if it was decided.
    pub progress: Option<Progress>,
    /// A cycle in which a process starves, and the program that goes round it once.
    pub starvation: Option<(Program<O>, Tree)>,
}

impl<O: PartialEq> Decided<O> {
    /// A shortest program that breaks the object, if all of the witness runs the same one.
    pub fn program(&self) -> Option<&Program<O>> {
        self.programs.first().filter(|first| self.programs.iter().all(|other| other == *first))
    }
}

impl<O> Finding for Decided<O> {
    fn qualify(&mut self, confirmation: &Confirmation) {
        self.explored.qualify(confirmation);
        if confirmation.void.is_some() {
            self.exhaustive = false;
            self.programs.clear();
        }
    }
}

/// Turns a pause into `None`.
fn unless_paused<T>(outcome: Result<T, Stop>) -> Result<Option<T>, Stop> {
    match outcome {
        Err(Stop::Paused) => Ok(None),
        other => other.map(Some),
    }
}

impl<O, S> Explorer<O, S>
where
    O: Object<Operation: Clone + Debug, Response: Debug + Eq + Hash> + Clone + Hash,
    S: Sequential<Operation = O::Operation, Response = O::Response>,
{
    /// Decides every program in which each process calls only operations that it has
    /// in `menus`, in any order and any number of times.
    ///
    /// ```
    /// use slmem_explore::{Explorer, Progress, Verdict};
    ///
    /// let menus = "write 1; write 2 | read".parse()?;
    /// let decided = Explorer::of(&"aba".parse()?, &menus)?.explore_every_program(&menus)?;
    /// assert_eq!(decided.explored.verdict, Verdict::Strong);
    /// assert_eq!(decided.progress, Some(Progress::LockFree));
    /// # Ok::<(), slmem_explore::Error>(())
    /// ```
    pub fn explore_every_program(
        &self,
        menus: &Program<O::Operation>,
    ) -> Result<Decided<O::Operation>> {
        confirmed(self.settings.limits.time, || self.decide_every_program(menus))
    }

    fn decide_every_program(&self, menus: &Program<O::Operation>) -> Result<Decided<O::Operation>> {
        let (plan, operations) = Plan::of(menus)?;
        let menu = |slots: &Vec<Slot>| {
            let call = |slot: &Slot| match slot {
                Slot::Call(calls) => Ok(calls[0]),
                _ => Err(Error::input(
                    "a menu has only operations, and no `flip`, `cut` or `restart`",
                )),
            };
            slots.iter().map(call).collect()
        };
        let menus: Vec<Vec<u32>> = plan.slots.iter().map(menu).collect::<Result<_>>()?;
        if menus.iter().all(Vec::is_empty) {
            return Err(Error::input("the menus have no operation"));
        }

        let budget = RefCell::new(Budget::new(self.settings.limits));
        let build = |plan| self.graph(plan, &operations, &budget);
        let mut search = Search {
            shortest: Shortest::new(&menus, &build),
            aftermath: self.settings.limits.states / AFTERMATH,
            explored: Explored::UNKNOWN,
            exhaustive: false,
            breach: None,
            progress: (None, None),
        };
        let slots = menus
            .iter()
            .map(|menu| Vec::from_iter((!menu.is_empty()).then(|| Slot::Call(menu.clone()))));
        let searched =
            build(Plan { repeats: true, ..Plan::new(slots.collect()) }).and_then(|mut graph| {
                let searched = search.run(&mut graph);
                search.explored.states = graph.states().into();
                searched
            });
        let Search {
            mut explored, exhaustive, breach, progress: (progress, cycle), shortest, ..
        } = search;
        explored.limit = searched.err().map(Stop::limit).transpose()?.or(explored.limit);
        if let (Verdict::Unknown, Some(limit), length @ 1..) =
            (explored.verdict, &mut explored.limit, shortest.cleared())
        {
            let operations = counted(length, "operation");
            *limit += &format!("; it is strong on every program of up to {operations}");
        }

        let program = |calls: Vec<Vec<u32>>| {
            let item = |call: u32| Item::Call(operations[call as usize].clone());
            Program(calls.into_iter().map(|calls| calls.into_iter().map(item).collect()).collect())
        };
        let programs = breach.iter().flat_map(Breach::programs).map(program).collect();
        explored.witness = breach.map(|breach| breach.witness);
        let starvation =
            cycle.map(|tree| (program(shortest::calls(&tree.paths()[0], menus.len())), tree));
        Ok(Decided { explored, exhaustive, programs, progress, starvation })
    }
}

/// The two searches, and what they have found so far.
struct Search<'s, 'a> {
    shortest: Shortest<'s, 'a>,
    aftermath: u32,
    explored: Explored,
    exhaustive: bool,
    breach: Option<Breach>,
    progress: (Option<Progress>, Option<Tree>),
}

impl Search<'_, '_> {
    fn run(&mut self, graph: &mut Graph) -> Result<(), Stop> {
        let strong = self.is_strong(graph);
        if !matches!(strong, Ok(false)) {
            return self.conclude(graph, strong.map(drop));
        }

        let linearizable = self.is_linearizable(graph)?;
        self.progress = progress::judge(graph)?;
        let flaw = match (linearizable, &self.breach) {
            (Some(false), _) | (_, Some(Breach { flaw: Flaw::NotLinearizable, .. })) => {
                Flaw::NotLinearizable
            }
            _ => Flaw::NotStrong,
        };
        self.exhaustive = flaw == Flaw::NotLinearizable || linearizable.is_some();
        if self.exhaustive {
            self.explored.verdict = flaw.verdict();
        }
        if self.breach.as_ref().is_none_or(|breach| breach.flaw != flaw) {
            self.breach = None;
            self.breach = Some(self.shortest.find(flaw, u32::MAX)?);
        }
        self.explored.verdict = self.breach.as_ref().map_or(flaw, |breach| breach.flaw).verdict();
        self.exhaustive |= self.explored.verdict == Verdict::NotLinearizable;
        Ok(())
    }

    /// Ends a search that found no flaw, whether or not it got to its end.
    fn conclude(&mut self, graph: &mut Graph, ended: Result<(), Stop>) -> Result<(), Stop> {
        if ended.is_ok() {
            (self.explored.verdict, self.exhaustive) = (Verdict::Strong, true);
        }
        // Past a limit, only a small graph is worth a look for cycles.
        if ended.is_ok()
            || (matches!(ended, Err(Stop::Undecided(_))) && graph.states() <= self.aftermath)
        {
            self.progress = progress::judge(graph)?;
        }
        ended
    }

    fn is_strong(&mut self, graph: &mut Graph) -> Result<bool, Stop> {
        let mut share = FIRST_SHARE;
        loop {
            self.breach = unless_paused(self.shortest.find(Flaw::NotStrong, share / RATIO))?;
            if self.breach.is_some() {
                return Ok(false);
            }
            graph.allowance = share;
            let solved = graph.search(|graph| {
                graph.close()?;
                // A bounded object may still have an unbounded sequential type.
                let mut solver = Solver::new(graph);
                solver.allowance = solver.allowance.min(share as usize * RATIO as usize);
                solver.is_strong()
            });
            if let Some(strong) = unless_paused(solved)? {
                return Ok(strong);
            }
            share = share.saturating_mul(2);
        }
    }

    /// Whether every program is linearizable, if that can be told with modest effort.
    fn is_linearizable(&mut self, graph: &mut Graph) -> Result<Option<bool>, Stop> {
        graph.allowance = graph.allowance.max(self.aftermath);
        let searched = graph.search(|graph| {
            let is_closed = unless_paused(graph.close())?.is_some();
            let (places, mut solver) = (graph.allowance as usize, Solver::new(graph));
            solver.allowance =
                solver.allowance.min(if is_closed { places * 16 } else { places / 4 });
            Ok(solver.shortest_violation(Graph::START, &[Orders::EMPTY])?.is_none())
        });
        match searched {
            Err(Stop::Undecided(_)) if self.breach.is_some() => Ok(None),
            other => unless_paused(other),
        }
    }
}
