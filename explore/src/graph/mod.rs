//! Every schedule of a plan, as one graph that is built as it is walked.
//!
//! | Module | Job |
//! |---|---|
//! | `reductions`, `symmetry` | Ways to shrink the graph that change no answer |
//! | `system` | Puts the automata and the registers together, and makes one move |

pub mod reductions;
mod symmetry;
pub mod system;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use slmem_check::budget::{Budget, Spent};
use slmem_check::text::counted;
use smallvec::SmallVec;

use crate::Limits;
use crate::graph::reductions::Reductions;
use crate::graph::system::{Choice, Label, System, World};
use crate::process::automata::Automata;
use crate::process::code::Code;
use crate::process::node::Next;
use crate::process::plan::Plan;
use crate::process::stop::Stop;
use crate::schedule::Move;
use crate::structures::{Numbered, Rows};

/// How many new states pass between two reports of progress.
const PROGRESS_EVERY: u32 = 1 << 14;
/// After this many new starts, a search stops relying on footprints.
const RESTARTS: u32 = 64;
/// Edges are numbered in 32 bits.
const EDGES: usize = u32::MAX as usize - (1 << 24);
const UNEXPANDED: Range<u32> = Range { start: u32::MAX, end: u32::MAX };

/// How to search.
#[derive(Clone)]
pub struct Settings {
    pub limits: Limits,
    pub reductions: Reductions,
    /// Is told the number of states now and then.
    pub progress: Arc<dyn Fn(u64) + Send + Sync>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            reductions: Reductions::default(),
            progress: Arc::new(|_| {}),
        }
    }
}

/// One move, and the state that it leads to.
#[derive(Clone, Copy)]
pub struct Transition {
    pub state: u32,
    pub label: u32,
}

pub struct Graph<'a> {
    pub system: System<'a>,
    settings: &'a Settings,
    budget: &'a RefCell<Budget>,
    /// With more states than this, the search is [paused](Stop::Paused).
    pub allowance: u32,
    /// So it is once the code has been replayed for this many steps.
    pub replay_allowance: u64,
    restarts: u32,
    /// What to add when naming a limit of the budget.
    remark: &'static str,

    memories: Numbered<Box<[u32]>>,
    /// Each is the number of its memory, the crashes left, and each process's node.
    states: Rows,
    /// For each state, where its moves are in `transitions`.
    moves: Vec<Range<u32>>,
    transitions: Vec<Transition>,
    labels: Numbered<Label>,
    /// Every state before this one has been expanded.
    closed: u32,
    choices: Vec<Choice>,
}

impl<'a> Graph<'a> {
    /// The state in which nobody has moved.
    pub const START: u32 = 0;

    pub fn new(
        code: Box<dyn Code + 'a>,
        plan: Plan,
        settings: &'a Settings,
        budget: &'a RefCell<Budget>,
    ) -> Result<Self, Stop> {
        let mut reductions = settings.reductions;
        reductions.symmetry &= plan.scored.is_some();
        let mut graph = Self {
            system: System::new(Automata::new(code, plan), reductions, &mut budget.borrow_mut())?,
            settings,
            budget,
            allowance: u32::MAX,
            replay_allowance: u64::MAX,
            restarts: 0,
            remark: "",
            memories: Numbered::default(),
            states: Rows::new(0),
            moves: Vec::new(),
            transitions: Vec::new(),
            labels: Numbered::default(),
            closed: 0,
            choices: Vec::new(),
        };
        graph.clear();
        Ok(graph)
    }

    /// Forgets every state but the first. What the automata have learned is kept.
    fn clear(&mut self) {
        (self.memories, self.states) = (Numbered::default(), Rows::new(self.processes() + 2));
        (self.moves, self.transitions, self.closed) = (Vec::new(), Vec::new(), 0);
        let start = self.system.start();
        self.intern(start, None);
    }

    /// Runs a search, and again from the start whenever a reduction turns out wrong.
    pub fn search<T>(
        &mut self,
        mut search: impl FnMut(&mut Self) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        loop {
            match search(self) {
                Err(Stop::Stale) => self.restarts += 1,
                outcome => return outcome,
            }
            if self.restarts == RESTARTS {
                self.system.reductions = Reductions::NONE;
                self.system.automata.footprints.relied_on = false;
            }
            self.clear();
        }
    }

    /// Makes the search stop at half of the limits on time and memory.
    pub fn halve_limits(&mut self) {
        let mut limits = self.settings.limits;
        (limits.time, limits.memory) = (limits.time / 2, limits.memory / 2);
        self.budget.replace(Budget::new(limits));
        self.remark = " (exploring gets half of each limit, and solving the rest)";
    }

    /// Counts one step of work against the limits on time and memory.
    #[inline]
    pub fn tick(&self) -> Result<(), Stop> {
        self.budget.borrow_mut().tick().map_err(|spent| self.undecided(spent))
    }

    fn undecided(&self, Spent(limit): Spent) -> Stop {
        Stop::Undecided(limit + self.remark)
    }

    pub fn processes(&self) -> usize {
        self.system.automata.plan.processes()
    }

    pub fn states(&self) -> u32 {
        self.states.len()
    }

    pub fn code(&mut self) -> &mut (dyn Code + 'a) {
        &mut *self.system.automata.code
    }

    pub fn world(&self, state: u32) -> World {
        let row = self.states.get(state);
        let (memory, nodes) = (&self.memories[row[0]], &row[2..]);
        World {
            memory: SmallVec::from_slice(memory),
            crashes: row[1],
            nodes: SmallVec::from_slice(nodes),
        }
    }

    /// `likely` is a memory that this world may well have.
    fn intern(&mut self, mut world: World, likely: Option<u32>) -> u32 {
        let memory = likely.filter(|&memory| *self.memories[memory] == *world.memory);
        let memory = memory.unwrap_or_else(|| self.memories.number_borrowed(&*world.memory));
        if self.system.symmetry.is_some() {
            world.nodes.sort_unstable();
        }
        world.nodes.insert_from_slice(0, &[memory, world.crashes]);
        let state = self.states.number(&world.nodes);
        if state as usize == self.moves.len() {
            self.moves.push(UNEXPANDED);
            if state.is_multiple_of(PROGRESS_EVERY) {
                (self.settings.progress)(state.into());
            }
        }
        state
    }

    /// The numbers of a state's moves, if it has been expanded.
    pub fn known_moves(&self, state: u32) -> Option<Range<u32>> {
        Some(self.moves[state as usize].clone()).filter(|moves| *moves != UNEXPANDED)
    }

    /// The numbers of a state's moves, by process. It has none once all have finished.
    pub fn moves(&mut self, state: u32) -> Result<Range<u32>, Stop> {
        if let Some(moves) = self.known_moves(state) {
            return Ok(moves);
        }
        self.tick()?;
        if self.states() >= self.settings.limits.states || self.transitions.len() >= EDGES {
            let limit = counted(self.settings.limits.states.min(self.states()), "state");
            return Err(Stop::Undecided(format!("the limit of {limit} was reached")));
        }
        if self.states() > self.allowance || self.system.automata.replayed > self.replay_allowance {
            return Err(Stop::Paused);
        }
        let (from, first) = (self.world(state), self.transitions.len() as u32);
        let (memory, mut choices) = (self.states.get(state)[0], std::mem::take(&mut self.choices));
        self.system.choices(&from, &mut choices)?;
        for &choice in &choices {
            let (mut world, replayed) = (from.clone(), self.system.automata.replayed);
            let label = self.system.make(&mut world, choice, None)?;
            // Running the code can take far longer than the step of a search.
            if self.system.automata.replayed != replayed {
                self.budget.borrow_mut().look().map_err(|spent| self.undecided(spent))?;
            }
            let (state, label) = (self.intern(world, Some(memory)), self.labels.number(label));
            self.transitions.push(Transition { state, label });
        }
        self.choices = choices;
        self.moves[state as usize] = first..self.transitions.len() as u32;
        Ok(self.moves[state as usize].clone())
    }

    pub fn transition(&self, number: u32) -> Transition {
        self.transitions[number as usize]
    }

    pub fn label(&self, transition: Transition) -> Label {
        self.labels[transition.label]
    }

    /// Expands every state, nearest first. It goes on from where it last stopped.
    pub fn close(&mut self) -> Result<(), Stop> {
        while !self.is_closed() {
            self.moves(self.closed)?;
            self.closed += 1;
        }
        Ok(())
    }

    /// Whether all processes have finished.
    pub fn is_final(&self, state: u32) -> bool {
        let is_finished = |&node| self.system.automata.node(node).next == Next::Finished;
        self.states.get(state)[2..].iter().all(is_finished)
    }

    pub fn is_closed(&self) -> bool {
        self.closed == self.states()
    }

    /// The steps of one of a state's moves, and the world after them, not yet sorted.
    pub fn describe(&mut self, state: u32, number: u32) -> Result<(Vec<Move>, World), Stop> {
        let (mut world, mut steps) = (self.world(state), Vec::new());
        let choice = self.label(self.transition(number)).choice;
        self.system.make(&mut world, choice, Some(&mut steps))?;
        Ok((steps, world))
    }

    /// The steps of the moves of a path, with their values, and the state at its end.
    pub fn describe_path(
        &mut self,
        mut state: u32,
        path: &[u32],
    ) -> Result<(Vec<Move>, u32), Stop> {
        let mut steps = Vec::new();
        for &number in path {
            steps.extend(self.describe(state, number)?.0);
            state = self.transition(number).state;
        }
        let code = self.code();
        for step in &mut steps {
            step.show_value(|key, bytes| code.show_value(key, bytes));
        }
        Ok((steps, state))
    }
}
