//! A program as an algorithm to explore.

use slmem_objects::catalog::Kind;

use super::model::CommandModel;
use super::object::CommandObject;
use super::running::Command;
use crate::explorer::Explorer;

impl Explorer<CommandObject, CommandModel> {
    /// An explorer of a user's program, as an object of this kind or with `None` of its
    /// own type. Each search ends by [testing](Command::confirm) the program's marks.
    pub fn of_command(command: &Command, kind: Option<Kind>) -> Self {
        Self::of_calls(command.object(), command.model(kind))
    }
}
