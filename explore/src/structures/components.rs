//! Strongly connected components, by Tarjan's algorithm with a stack of its own.

use std::convert::Infallible;

const NONE: u32 = u32::MAX;

/// The components of a graph. Each comes after all those that it leads to.
pub(crate) struct Components {
    members: Vec<u32>,
    /// Where each component ends in `members`.
    ends: Vec<u32>,
    component: Vec<u32>,
}

impl Components {
    pub(crate) fn new<I: Iterator<Item = u32>>(
        vertices: u32,
        successors: impl Fn(u32) -> I,
    ) -> Self {
        let Ok(found) = Self::within_budget(vertices, successors, || Ok::<_, Infallible>(()));
        found
    }

    /// The same, but it calls `spend` at each vertex, and gives up if that fails.
    pub(crate) fn within_budget<I: Iterator<Item = u32>, E>(
        vertices: u32,
        successors: impl Fn(u32) -> I,
        spend: impl Fn() -> Result<(), E>,
    ) -> Result<Self, E> {
        let size = vertices as usize;
        let mut found = Self { members: Vec::new(), ends: Vec::new(), component: vec![NONE; size] };
        // For each vertex, the earliest place on `open` that it is known to reach.
        let mut low = vec![NONE; size];
        let mut open = Vec::new();
        let mut path = Vec::new();
        for root in 0..vertices {
            let mut entering = (low[root as usize] == NONE).then_some(root);
            loop {
                if let Some(vertex) = entering.take() {
                    spend()?;
                    low[vertex as usize] = open.len() as u32;
                    path.push((vertex as usize, open.len(), successors(vertex)));
                    open.push(vertex);
                }
                let Some((vertex, _, rest)) = path.last_mut() else { break };
                let (vertex, reached) = match rest.next() {
                    Some(next) if low[next as usize] == NONE => {
                        entering = Some(next);
                        continue;
                    }
                    Some(next) => (*vertex, next as usize),
                    None => {
                        let Some((done, place, _)) = path.pop() else { break };
                        if low[done] as usize == place {
                            found.add(open.drain(place..).rev());
                        }
                        (path.last().map_or(done, |parent| parent.0), done)
                    }
                };
                if found.component[reached] == NONE {
                    low[vertex] = low[vertex].min(low[reached]);
                }
            }
        }
        Ok(found)
    }

    fn add(&mut self, members: impl Iterator<Item = u32>) {
        for member in members {
            self.component[member as usize] = self.ends.len() as u32;
            self.members.push(member);
        }
        self.ends.push(self.members.len() as u32);
    }

    /// The number of a vertex's component.
    pub(crate) fn of(&self, vertex: u32) -> u32 {
        self.component[vertex as usize]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.members[start as usize..end as usize])
    }
}
