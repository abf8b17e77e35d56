//! What each verb of a proxy is called, what it does, and which verb ends it.
//!
//! The proxy, its rules and `slmem control` all take their verbs from here.

use std::fmt;

use crate::v1::Verb;

impl Verb {
    /// Every verb, in the order of `control.proto`.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..).map_while(|number| Self::try_from(number).ok())
    }

    /// Its name on the command line and in a fault file.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// What it does, in one line.
    pub fn summary(self) -> &'static str {
        self.words().1
    }

    /// The verb whose fault this one ends, as `release` ends `hold`.
    pub fn lifts(self) -> Option<Self> {
        match self {
            Self::Release => Some(Self::Hold),
            Self::Deliver => Some(Self::Withhold),
            Self::Heal => Some(Self::Partition),
            Self::Hold | Self::Withhold | Self::Partition | Self::Cut | Self::Unspecified => None,
        }
    }

    /// The verb that ends this one's fault, if that fault lasts.
    pub fn lifted_by(self) -> Option<Self> {
        Self::all().find(|other| other.lifts() == Some(self))
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Unspecified => ("unspecified", "Do nothing"),
            Self::Hold => ("hold", "Keep steps waiting at the proxy"),
            Self::Release => ("release", "Let held steps go"),
            Self::Withhold => ("withhold", "Let steps run, and keep their replies waiting"),
            Self::Deliver => ("deliver", "Let withheld replies go"),
            Self::Cut => ("cut", "Break links once"),
            Self::Partition => ("partition", "Break links, and refuse new ones"),
            Self::Heal => ("heal", "End a partition"),
        }
    }
}

impl fmt::Display for Verb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
