//! Counters and sets as one type: additions that commute, a reset, and observers.

/// How additions combine. A reset leaves 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Accumulator {
    /// A counter to which nothing negative is added.
    Sum,
    /// A set, with a bit for each element.
    Union,
}

/// An operation on an accumulator.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub role: Role,
    pub start: u64,
    /// `None` if it need never take effect.
    pub end: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Add(u128),
    Reset,
    Sees(Sight),
}

/// What an observer saw in some bits of the state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Sight {
    pub bits: u128,
    pub value: u128,
}

impl Sight {
    pub(super) fn whole(value: u128) -> Self {
        Self { bits: u128::MAX, value }
    }

    pub(super) fn fits(self, state: u128) -> bool {
        state & self.bits == self.value
    }
}

impl Step {
    pub(super) fn sight(&self) -> Option<Sight> {
        if let Role::Sees(sight) = self.role { Some(sight) } else { None }
    }

    /// When it returns, which is after every time if it never does.
    pub(super) fn deadline(&self) -> u64 {
        self.end.unwrap_or(u64::MAX)
    }
}

impl Accumulator {
    pub(super) fn add(self, state: u128, amount: u128) -> u128 {
        match self {
            Self::Sum => state + amount,
            Self::Union => state | amount,
        }
    }

    /// What the additions among some steps add together.
    pub(super) fn total<'a>(self, steps: impl Iterator<Item = &'a Step>) -> u128 {
        steps.fold(0, |total, step| match step.role {
            Role::Add(amount) => self.add(total, amount),
            _ => total,
        })
    }

    pub(super) fn apply(self, state: u128, role: Role) -> u128 {
        match role {
            Role::Add(amount) => self.add(state, amount),
            Role::Reset => 0,
            Role::Sees(_) => state,
        }
    }

    /// Whether some state from `least` to `most` fits a sight.
    pub(super) fn allows(self, least: u128, most: u128, sight: Sight) -> bool {
        match self {
            Self::Sum => (least..=most).contains(&sight.value),
            Self::Union => least & sight.bits & !sight.value == 0 && sight.value & !most == 0,
        }
    }
}
