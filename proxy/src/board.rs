//! What is held, withheld or partitioned.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::{Duration, Instant};

use slmem_proto::v1::{self, AdvanceResponse, Step, Target, Verb};
use slmem_proto::{Error, Result, limits};
use tokio::sync::{oneshot, watch};

use crate::faults::{Draw, Effect, Faults};

/// Beyond this many lanes, those without a link are forgotten.
const LANES: usize = 16_384;
const STANDING_ORDERS: usize = 4096;
const FIRED: usize = 100_000;

/// A space and a process id.
pub type LaneId = (String, u32);

/// A fault that a rule or chance brought about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fired {
    /// When.
    pub at: Instant,
    /// To whom.
    pub process: u32,
    /// What.
    pub effect: Effect,
    /// For how long, if the rule said.
    pub duration: Option<Duration>,
    /// At which step, and that step's number.
    pub step: (String, u64),
}

/// How long something stays in force.
#[derive(Clone, Copy, Default)]
pub enum Span {
    #[default]
    Off,
    Until(Instant),
    UntilLifted,
}

impl Span {
    pub fn is_on(self, now: Instant) -> bool {
        match self {
            Self::Off => false,
            Self::Until(end) => now < end,
            Self::UntilLifted => true,
        }
    }

    pub fn end(self) -> Option<Instant> {
        if let Self::Until(end) = self { Some(end) } else { None }
    }
}

/// One process. It outlives its links, so that a resend is known for one.
#[derive(Default)]
pub struct Lane {
    pub held: Span,
    pub withholding: Span,
    /// Replies to earlier steps than this are not withheld.
    pub withhold_from: u64,
    pub partitioned: Span,

    /// Names the one link that may go on. Raising it cuts that link.
    pub link: u64,
    pub connected: bool,
    pub cuts: u64,
    /// Tells the link to look again.
    pub wake: watch::Sender<()>,

    /// The epoch and holder that the two counts belong to.
    pub tenure: (u64, u64),
    /// The rules have seen the steps below this number,
    pub judged: u64,
    /// and those below this one have been let through.
    pub passed: u64,

    pub waiting_step: Option<Step>,
    pub reply_withheld: bool,
    /// Lets one held step through, and takes its reply.
    pub permit: Option<oneshot::Sender<AdvanceResponse>>,
}

impl Lane {
    /// Ends the present link, if there is one.
    pub fn disconnect(&mut self) {
        self.link += 1;
        (self.connected, self.waiting_step, self.reply_withheld) = (false, None, false);
        self.wake.send_replace(());
    }

    pub fn cut(&mut self) {
        self.cuts += u64::from(self.connected);
        self.disconnect();
    }

    fn obey(&mut self, verb: Verb) {
        match verb {
            Verb::Hold => self.held = Span::UntilLifted,
            Verb::Release => (self.held, self.waiting_step) = (Span::Off, None),
            Verb::Withhold => (self.withholding, self.withhold_from) = (Span::UntilLifted, 0),
            Verb::Deliver => (self.withholding, self.reply_withheld) = (Span::Off, false),
            Verb::Partition => self.partitioned = Span::UntilLifted,
            Verb::Heal => self.partitioned = Span::Off,
            Verb::Cut | Verb::Unspecified => {}
        }
        if matches!(verb, Verb::Cut | Verb::Partition) {
            self.cut();
        }
        self.wake.send_replace(());
    }
}

pub struct Board {
    pub faults: Faults,
    /// How many steps each rule has selected.
    selected: Vec<u64>,
    lanes: BTreeMap<LaneId, Lane>,
    /// Orders for the lanes still to come, oldest first.
    standing: Vec<(Target, Verb)>,
    pub fired: Vec<Fired>,
    /// Tells the control service that a step or a reply has begun to wait.
    pub news: watch::Sender<()>,
}

fn covers(target: &Target, (space, process): &LaneId) -> bool {
    target.space.as_ref().is_none_or(|wanted| wanted == space)
        && target.process.is_none_or(|wanted| wanted == *process)
}

/// The lanes of the target's space.
fn span(target: &Target) -> (Bound<LaneId>, Bound<LaneId>) {
    let bound = |process| {
        target.space.clone().map_or(Bound::Unbounded, |space| Bound::Included((space, process)))
    };
    (bound(0), bound(u32::MAX))
}

/// The verb that this one lifts, or itself.
fn lifted(verb: Verb) -> Verb {
    match verb {
        Verb::Release => Verb::Hold,
        Verb::Deliver => Verb::Withhold,
        Verb::Heal => Verb::Partition,
        other => other,
    }
}

impl Board {
    pub fn new(faults: Faults) -> Self {
        Self {
            selected: vec![0; faults.rules.len()],
            faults,
            lanes: BTreeMap::new(),
            standing: Vec::new(),
            fired: Vec::new(),
            news: watch::Sender::default(),
        }
    }

    pub fn configure(&mut self, faults: Faults) {
        self.selected = vec![0; faults.rules.len()];
        self.faults = faults;
    }

    pub fn lane(&mut self, id: &LaneId) -> &mut Lane {
        if !self.lanes.contains_key(id) {
            if self.lanes.len() >= LANES {
                self.lanes.retain(|_, lane| lane.connected);
            }
            let mut lane = Lane::default();
            let orders = self.standing.iter().filter(|(target, _)| covers(target, id));
            orders.for_each(|&(_, verb)| lane.obey(verb));
            self.lanes.insert(id.clone(), lane);
        }
        self.lanes.get_mut(id).expect("the lane was just made")
    }

    /// Carries out an order, and says how many lanes it met.
    pub fn act(&mut self, verb: Verb, target: Target) -> Result<u32> {
        if verb == Verb::Unspecified {
            return Err(Error::invalid("Act needs a verb"));
        }
        if let Some(space) = &target.space {
            limits::check_name("a space's name", space)?;
        }
        if verb != Verb::Cut {
            let overrides = |earlier: &Target| {
                (target.space.is_none() || target.space == earlier.space)
                    && (target.process.is_none() || target.process == earlier.process)
            };
            self.standing
                .retain(|(earlier, was)| lifted(*was) != lifted(verb) || !overrides(earlier));
            if verb == lifted(verb) || self.standing.iter().any(|(_, was)| *was == lifted(verb)) {
                limits::check("standing orders", self.standing.len() + 1, STANDING_ORDERS)?;
                self.standing.push((target.clone(), verb));
            }
        }
        let lanes = self.lanes.range_mut(span(&target)).filter(|(id, _)| covers(&target, id));
        Ok(lanes.map(|(_, lane)| lane.obey(verb)).count() as u32)
    }

    pub fn describe(&self, target: &Target) -> Vec<v1::Lane> {
        let now = Instant::now();
        let describe = |((space, process), lane): (&LaneId, &Lane)| v1::Lane {
            space: space.clone(),
            process: *process,
            connected: lane.connected,
            held: lane.held.is_on(now),
            withholding: lane.withholding.is_on(now),
            partitioned: lane.partitioned.is_on(now),
            // Without its value, so that any number of lanes fit in a message.
            step: lane.waiting_step.clone().map(|step| Step { value: None, ..step }),
            reply_withheld: lane.reply_withheld,
            cuts: lane.cuts,
        };
        self.lanes.range(span(target)).filter(|(id, _)| covers(target, id)).map(describe).collect()
    }

    /// Shows a step to chance and the rules, unless it is a resend, and carries out
    /// what they fire. The answer is whether to cut the link after this step.
    pub fn judge(&mut self, id: &LaneId, number: u64, step: &Step, now: Instant) -> bool {
        if self.faults.cut == 0.0 && self.faults.rules.is_empty() || number < self.lane(id).judged {
            return false;
        }
        let (space, process) = (&id.0, id.1);
        let mut effects = Vec::new();
        match self.faults.draw(Draw::Cut, process, number) {
            draw if draw < self.faults.cut / 2.0 => effects.push((Effect::Cut, None)),
            draw if draw < self.faults.cut => effects.push((Effect::CutAfter, None)),
            _ => {}
        }
        for (index, rule) in self.faults.rules.iter().enumerate() {
            if rule.selects(space, process, step) {
                self.selected[index] += 1;
                let lucky = |chance| self.faults.draw(Draw::Rule(index), process, number) < chance;
                if rule.nth.is_none_or(|nth| nth == self.selected[index])
                    && rule.chance.is_none_or(lucky)
                {
                    effects.push((rule.effect, rule.duration));
                }
            }
        }

        self.lane(id).judged = number.saturating_add(1);
        for &(effect, duration) in &effects {
            tracing::debug!(?space, process, %step, effect = effect.name(), "fault");
            if self.fired.len() < FIRED {
                let step = (step.to_string(), number);
                self.fired.push(Fired { at: now, process, effect, duration, step });
            }
            let span = duration.map_or(Span::UntilLifted, |duration| Span::Until(now + duration));
            let lane = self.lane(id);
            match effect {
                Effect::Hold => lane.held = span,
                Effect::Withhold => (lane.withholding, lane.withhold_from) = (span, number),
                Effect::Partition => lane.partitioned = span,
                Effect::Cut | Effect::CutAfter => {}
            }
            if matches!(effect, Effect::Cut | Effect::Partition) {
                lane.cut();
            }
        }
        effects.iter().any(|(effect, _)| *effect == Effect::CutAfter)
    }
}
