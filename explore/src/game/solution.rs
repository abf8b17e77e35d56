//! A game's value, and the adversary that achieves it.

use std::{fmt, io};

use dashu_ratio::RBig;
use serde::{Serialize, Serializer};

use super::Adversary;
use super::solve::Solved;
use crate::graph::Graph;
use crate::mdp::Mdp;
use crate::process::reliance::{Confirmation, Finding, Trust};
use crate::{Error, Result};

/// An exact number. It prints as `13/120`, or as `75`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fraction(RBig);

impl Fraction {
    /// The nearest float.
    pub fn value(&self) -> f64 {
        self.0.to_f64().value()
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}

impl Serialize for Fraction {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// What the best adversary achieves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The value is at least this.
    pub lower: f64,
    /// And at most this. A number of moves may be infinite.
    pub upper: f64,
    /// The value itself, if it is finite and could be worked out exactly.
    pub optimal: Option<Fraction>,
    /// How many states were visited.
    pub states: u64,
    /// Why the bounds are more than a millionth apart, if they are.
    pub limit: Option<String>,
    /// What the bounds take on trust.
    pub trust: Trust,
    /// An adversary whose expectation is within the bounds.
    pub adversary: Adversary,
    mdp: Mdp,
}

impl Solution {
    pub(super) fn new(graph: &mut Graph, solved: Solved) -> Result<Self> {
        let adversary = match Adversary::new(graph, &solved) {
            Ok(adversary) => adversary,
            Err(stop) => return Err(Error::Input(stop.limit()?)),
        };
        let Solved { mdp, lower, upper, optimal, limit, .. } = solved;
        let (optimal, states) = (optimal.map(Fraction), mdp.states().into());
        Ok(Self { lower, upper, optimal, states, limit, trust: Trust::Nothing, adversary, mdp })
    }

    /// Writes the decision process in Storm's explicit format, DRN.
    ///
    /// The value is `Pmax=? [F "goal"]` or `Pmin`, and for a number of moves
    /// `Rmax=? [F "done"]` or `Rmin`. Unexplored states have the label `frontier`.
    pub fn export(&self, out: &mut dyn io::Write) -> io::Result<()> {
        self.mdp.export(out)
    }
}

impl Finding for Solution {
    fn qualify(&mut self, confirmation: &Confirmation) {
        self.trust = self.trust.max(confirmation.trust);
        confirmation.explain(&mut self.limit);
    }
}
