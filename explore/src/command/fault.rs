//! Why a program has given no answer.

/// Why a program has given no answer.
#[derive(Debug)]
pub(super) enum Fault {
    /// The search or the check ran out of time first. The program is not to blame.
    Late,
    /// The program has failed. The cause reads on from "the command `…`".
    Broken(String),
}

impl Fault {
    /// The same fault, with more said after its cause.
    pub(super) fn followed_by(self, more: impl FnOnce() -> String) -> Self {
        match self {
            Self::Late => Self::Late,
            Self::Broken(cause) => Self::Broken(cause + &more()),
        }
    }
}

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self::Broken(cause)
    }
}
