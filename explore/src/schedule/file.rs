//! A schedule as text.

use std::fmt;
use std::str::FromStr;

use slmem_objects::catalog::Spec;

use super::{Action, Move, Tree};
use crate::program::Program;
use crate::{Error, Result};
use slmem_check::text::excerpt;

const HEADER: &str = "slmem-schedule";
const VERSION: &str = "1";

/// An object, a program and its moves.
///
/// ```text
/// slmem-schedule 1
/// object snapshot:collect
/// program update 1 | scan
/// 1 read V/0
/// branch
/// 0 write V/0 => null
/// branch
/// 1 read V/1 => [null,null]
/// ```
///
/// Each `branch` goes on from the moves before the first. A `#` at the start of a
/// line begins a comment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedule {
    /// The object.
    pub spec: Spec,
    /// The program.
    pub program: Program,
    /// The moves.
    pub tree: Tree,
}

impl Schedule {
    /// The moves of a program on an object.
    pub fn new(spec: Spec, program: Program, tree: Tree) -> Self {
        Self { spec, program, tree }
    }
}

fn write_moves(f: &mut fmt::Formatter<'_>, moves: &[Move]) -> fmt::Result {
    for Move { process, step, operation, invokes, returns } in moves {
        if *invokes {
            writeln!(f, "# process {process} begins {operation}")?;
        }
        match returns {
            Some(result) => writeln!(f, "{process} {step} => {result}")?,
            None => writeln!(f, "{process} {step}")?,
        }
    }
    Ok(())
}

fn write_comment(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    text.lines().try_for_each(|line| writeln!(f, "# {line}"))
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADER} {VERSION}\nobject {}\nprogram {}\n", self.spec, self.program)?;
        write_comment(f, &self.tree.title)?;
        write_moves(f, &self.tree.moves)?;
        write_comment(f, &self.tree.remark)?;
        for branch in &self.tree.branches {
            for path in branch.paths() {
                writeln!(f, "\nbranch")?;
                write_comment(f, &branch.title)?;
                write_moves(f, &path)?;
                write_comment(f, &branch.remark)?;
            }
        }
        Ok(())
    }
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut lines = (1..).zip(text.lines().map(str::trim)).filter_map(|(number, line)| {
            let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            (!word.is_empty() && !word.starts_with('#')).then_some((number, word, rest.trim()))
        });
        let mut field = |name: &str| match lines.next() {
            Some((number, word, rest)) if word == name => Ok((number, rest)),
            Some((number, ..)) => {
                Err(Error::at_line(number, format!("a schedule has `{name} …` here")))
            }
            None => Err(Error::Input(format!("it ends before `{name} …`"))),
        };
        if let (number, version) = field(HEADER)?
            && version != VERSION
        {
            let cause = format!(
                "the schedule has version {}, and this slmem reads {VERSION}",
                excerpt(version, 20)
            );
            return Err(Error::at_line(number, cause));
        }
        let (number, spec) = field("object")?;
        let spec: Spec = spec.parse().map_err(|cause| Error::at_line(number, cause))?;
        let (number, program) = field("program")?;
        let program: Program = program.parse().map_err(|cause| Error::at_line(number, cause))?;
        program.validate(&spec).map_err(|cause| Error::at_line(number, cause))?;

        let mut tree = Tree::default();
        for (number, word, rest) in lines {
            if word == "branch" {
                tree.branches.push(Tree::default());
                continue;
            }
            let Some(process) = word.parse().ok().filter(|&process| process < program.0.len())
            else {
                return Err(Error::at_line(
                    number,
                    "expected `branch`, or a process of the program and its step",
                ));
            };
            let (step, returns) = rest
                .split_once("=>")
                .map_or((rest, None), |(step, result)| (step, Some(result.trim().into())));
            let step = match step.trim() {
                "" => String::new(),
                step => step
                    .parse::<Action>()
                    .map_err(|cause| Error::at_line(number, cause))?
                    .to_string(),
            };
            let moves =
                tree.branches.last_mut().map_or(&mut tree.moves, |branch| &mut branch.moves);
            moves.push(Move { process, step, operation: String::new(), invokes: false, returns });
        }
        Ok(Self { spec, program, tree })
    }
}
