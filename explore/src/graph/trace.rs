//! The schedule that leads to a failure of the code.
//!
//! A program that has failed cannot be run again. But the automata have kept every edge
//! that was taken, so the schedule can be shortened and described from those alone.

use super::reductions::Reductions;
use super::system::{Choice, System, World};
use crate::process::automata::FailedEdge;
use crate::process::node::{Next, Node};
use crate::process::stop::{Failure, Stop};
use crate::schedule::{Action, Move, Tree};

/// The most steps that are tried while looking for a shorter schedule.
const SHORTENING_STEPS: usize = 1 << 20;

/// Single steps from the start, each by the process that really takes it.
#[derive(Default)]
pub(super) struct Trace(Vec<Choice>);

impl Trace {
    /// Adds a move of so many steps.
    pub(super) fn add(&mut self, choice: Choice, steps: u16) {
        let later = Choice { process: choice.process, ..Choice::default() };
        self.0.push(choice);
        self.0.extend((1..steps).map(|_| later));
    }

    /// Gives a failure that happened within these steps, or after them, its schedule.
    /// The system then has no reductions, and must not be searched again.
    pub(super) fn explain(mut self, system: &mut System, stop: Stop) -> Stop {
        let Stop::Failed(Failure { error, schedule: None }) = stop else { return stop };
        let was_symmetric = system.symmetry.take().is_some();
        system.reductions = Reductions::NONE;

        let mut tree = Tree { title: "This schedule leads to it:".into(), ..Tree::default() };
        let failed = system.automata.failed.clone();
        if let Some(failed) = &failed {
            let process = system.automata.node(failed.node).process;
            if was_symmetric {
                self.give_last_move_to(process as u8);
            }
            self.shorten(system, failed);
            tree.remark = format!("Then process {process} fails.");
        }
        run(system, &self.0, failed.as_ref(), Some(&mut tree.moves));
        tree.moves.extend(failed.and_then(|failed| invocation(system, &failed)));
        system.show_values(&mut tree.moves);
        Stop::Failed(Failure { error, schedule: Some(Box::new(tree)) })
    }

    /// Lets two processes that have behaved alike so far trade places.
    fn give_last_move_to(&mut self, process: u8) {
        let Some(&Choice { process: mover, .. }) = self.0.last() else { return };
        for choice in &mut self.0 {
            if choice.process == mover {
                choice.process = process;
            } else if choice.process == process {
                choice.process = mover;
            }
        }
    }

    /// Leaves out runs of one process's steps, for as long as the failure stays.
    fn shorten(&mut self, system: &mut System, failed: &FailedEdge) {
        let mut effort = SHORTENING_STEPS;
        let mut shorter = Some(self.0.clone());
        while let Some(mut steps) = shorter {
            steps.truncate(run(system, &steps, Some(failed), None).unwrap_or(steps.len()));
            shorter = without_a_run(system, &steps, failed, &mut effort);
            self.0 = steps;
        }
    }
}

/// These steps without some consecutive ones of one process, if the failure needs no more.
fn without_a_run(
    system: &mut System,
    steps: &[Choice],
    failed: &FailedEdge,
    effort: &mut usize,
) -> Option<Vec<Choice>> {
    let places_of = |process| {
        (0..steps.len()).filter(|&at| usize::from(steps[at].process) == process).collect()
    };
    let places: Vec<Vec<usize>> = (0..system.starts.len()).map(places_of).collect();
    for length in (1..=steps.len()).rev() {
        for left_out in places.iter().flat_map(|places| places.windows(length)) {
            *effort = effort.checked_sub(steps.len())?;
            let kept = (0..steps.len()).filter(|at| left_out.binary_search(at).is_err());
            let kept: Vec<_> = kept.map(|at| steps[at]).collect();
            if run(system, &kept, Some(failed), None).is_some() {
                return Some(kept);
            }
        }
    }
    None
}

/// Takes steps along known edges. If the code fails, it says how many that took.
fn run(
    system: &mut System,
    steps: &[Choice],
    failed: Option<&FailedEdge>,
    mut log: Option<&mut Vec<Move>>,
) -> Option<usize> {
    // An operation may fail before its first step.
    let doomed =
        failed.map(|failed| failed.node).filter(|&node| system.automata.node(node).call.is_none());
    let is_doomed = |world: &World| doomed.is_some_and(|node| world.nodes.contains(&node));
    let mut world = system.start();
    for (taken, &choice) in steps.iter().enumerate() {
        if is_doomed(&world) {
            return Some(taken);
        }
        if system.automata.node(world.nodes[usize::from(choice.process)]).next == Next::Finished {
            return None;
        }
        match system.make(&mut world, choice, log.as_deref_mut()) {
            Ok(_) => {}
            Err(Stop::Failed(_)) => return Some(taken + 1),
            Err(_) => return None,
        }
    }
    is_doomed(&world).then_some(steps.len())
}

/// The move by which an operation begins, if it failed before its first step.
fn invocation(system: &System, failed: &FailedEdge) -> Option<Move> {
    let &Node { process, slot, call: None, .. } = system.automata.node(failed.node) else {
        return None;
    };
    let call = system.automata.plan.offers(process, slot).get(failed.input as usize)?.call;
    let operation = system.automata.code.show_operation(call);
    Some(Move { invokes: true, call: Some(call), ..Move::new(process, &Action::Local, operation) })
}
