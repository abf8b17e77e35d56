//! Linearizability, strong and plain, on the graph.

use rustc_hash::FxHashMap;

use super::graph::Graph;
use super::orders::Orders;
use super::{Numbered, Stop};

pub struct Solver<'a> {
    pub graph: Graph<'a>,
    pub orders: Orders,
    /// `None` while the answer is being worked out.
    winning: FxHashMap<(u32, u32), Option<bool>>,
}

impl<'a> Solver<'a> {
    pub fn new(graph: Graph<'a>) -> Self {
        Self { orders: Orders::new(graph.processes), graph, winning: FxHashMap::default() }
    }

    /// Whether an order with this configuration can be extended for ever, whatever
    /// the scheduler does. The object is strong if the empty order wins.
    pub fn wins(&mut self, state: u32, configuration: u32) -> Result<bool, Stop> {
        if let Some(&Some(known)) = self.winning.get(&(state, configuration)) {
            return Ok(known);
        }
        self.graph.budget.tick()?;
        self.winning.insert((state, configuration), None);
        let mut wins = true;
        for process in 0..self.graph.processes {
            wins = wins && super::deeper(|| self.survives(state, process, configuration))?;
        }
        self.winning.insert((state, configuration), Some(wins));
        Ok(wins)
    }

    /// Whether some extension wins after the move of `process`.
    pub fn survives(
        &mut self,
        state: u32,
        process: usize,
        configuration: u32,
    ) -> Result<bool, Stop> {
        let Some(transition) = self.graph.next(state, process)? else { return Ok(true) };
        let Some(response) = transition.response() else {
            return match self.winning.get(&(transition.state, configuration)) {
                Some(&Some(known)) => Ok(known),
                Some(None) => Err(self.graph.endless(state, process)),
                None => self.wins(transition.state, configuration),
            };
        };
        for &next in
            self.orders.after(&mut self.graph, (state, process), response, configuration).iter()
        {
            if self.wins(transition.state, next)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The processes of a shortest schedule that leaves none of these orders.
    pub fn shortest_violation(
        &mut self,
        state: u32,
        configurations: &[u32],
    ) -> Result<Option<Vec<usize>>, Stop> {
        self.shortest(state, configurations, |_, _, set| Ok(set.is_empty()), |_, _, _, _| Ok(true))
    }

    /// Walks breadth first, with the set of all orders that are still possible, over
    /// the `allowed` moves to the nearest `goal`.
    pub fn shortest(
        &mut self,
        state: u32,
        configurations: &[u32],
        goal: impl Fn(&mut Self, u32, &[u32]) -> Result<bool, Stop>,
        allowed: impl Fn(&mut Self, u32, usize, &[u32]) -> Result<bool, Stop>,
    ) -> Result<Option<Vec<usize>>, Stop> {
        let (mut sets, mut visited) = (Numbered::default(), Numbered::default());
        visited.number((state, sets.number(configurations.to_vec())));
        // For each place visited: the one before it, and who moved.
        let mut parents = vec![(0, 0_u32)];
        let mut index = 0;
        while (index as usize) < parents.len() {
            self.graph.budget.tick()?;
            let (state, set) = visited[index];
            if goal(self, state, &sets[set])? {
                let way =
                    std::iter::successors(Some(index), |&index| Some(parents[index as usize].0));
                let mut processes: Vec<_> = way
                    .take_while(|&index| index != 0)
                    .map(|index| parents[index as usize].1 as usize)
                    .collect();
                processes.reverse();
                return Ok(Some(processes));
            }
            for process in 0..self.graph.processes {
                let Some(transition) = self.graph.next(state, process)? else { continue };
                if !allowed(self, state, process, &sets[set])? {
                    continue;
                }
                let mut next = set;
                if transition.response().is_some() {
                    next = sets.number(self.orders.after_all(
                        &mut self.graph,
                        (state, process),
                        transition,
                        &sets[set],
                    ));
                }
                if visited.number((transition.state, next)) as usize == parents.len() {
                    parents.push((index, process as u32));
                }
            }
            index += 1;
        }
        Ok(None)
    }
}
