//! Users' programs, in any language.
//!
//! A program is a command that speaks JSON Lines on its standard input and output, as
//! `docs/programs.md` describes. It asks for steps, and slmem takes them. A
//! [`Command`] is one such child process. It gives an ordinary
//! [`Object`](slmem_objects::Object), so the same program is explored, solved as a
//! game, and run over a network.
//!
//! | Module | Job |
//! |---|---|
//! | `line`, `role` | What to run, what it implements, and the objects that it may call |
//! | `implementation` | Such a program or a built-in object, as one type |
//! | `child` | The OS process: lines in and out, limits, its log and its end |
//! | `protocol` | The messages |
//! | `table` | Every transition seen so far, with tests of marks and of determinism |
//! | `object` | Taking the program's steps |
//! | `model` | The program's own sequential type |
//! | `explorer` | The program as an algorithm to explore |
//! | `game`, `narration` | The program as a game, and a strategy in its terms |

mod child;
mod explorer;
mod game;
mod implementation;
mod line;
mod model;
mod narration;
mod object;
mod protocol;
mod role;
mod table;

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};
use slmem_check::text::excerpt;
use slmem_objects::catalog::{Call, Kind};

use crate::process::reliance::{Reliance, rely_on};
use crate::{Error, Result};
pub use game::Objective;
pub use implementation::Implementation;
pub use line::CommandLine;
pub use model::CommandModel;
pub use object::{CommandObject, Revealed, Steering};
use protocol::Conversation;
pub use role::{Role, Use};
use table::Table;

/// The first answers to `score` and `apply` are each asked for twice, and compared.
const REPEATED_QUESTIONS: usize = 256;
/// Remembered answers are dropped when they take more bytes than this.
const ANSWER_BYTES: usize = 128 << 20;

/// A running program. Clones share it, and it is ended when the last is dropped.
///
/// Its first failure is final: every later use gives the same [`Error::Input`], which
/// names the cause and shows the end of the program's standard error.
#[derive(Clone)]
pub struct Command {
    processes: usize,
    uses: Arc<[Use]>,
    state: Arc<Mutex<State>>,
}

struct State {
    conversation: Conversation,
    table: Table,
    /// The answers to `score` and `apply`, by their question.
    answers: FxHashMap<String, Arc<Value>>,
    answer_bytes: usize,
    failure: Option<Error>,
}

impl Command {
    /// Starts a program for so many processes, which may call the objects in `uses`.
    pub fn start(line: &CommandLine, processes: usize, uses: &[Use]) -> Result<Self> {
        Use::validate_all(uses)?;
        let uses: Arc<[Use]> = uses.into();
        let state = State {
            conversation: Conversation::open(line, processes, uses.clone())
                .map_err(|cause| Error::Input(format!("the command `{line}` {cause}")))?,
            table: Table::new(processes),
            answers: FxHashMap::default(),
            answer_bytes: 0,
            failure: None,
        };
        Ok(Self { processes, uses, state: Arc::new(Mutex::new(state)) })
    }

    /// How many processes the program is told that there are.
    pub fn processes(&self) -> usize {
        self.processes
    }

    /// The objects that it may call.
    pub fn uses(&self) -> &[Use] {
        &self.uses
    }

    /// The program as an object to explore. Its clones may be any process in any state,
    /// because every transition is cached and the program is replayed when it must be.
    /// Any search that uses it ends with [`confirm`](Self::confirm).
    pub fn object(&self) -> CommandObject {
        CommandObject::new(self.clone(), None)
    }

    /// The program as one process of a live run. Nothing is cached, so only one such
    /// object may be in use at a time.
    pub fn live_object(&self, steering: Steering) -> CommandObject {
        CommandObject::new(self.clone(), Some(steering))
    }

    /// The initial state of a built-in sequential type, or with `None` of the
    /// program's own.
    pub fn model(&self, kind: Option<Kind>) -> CommandModel {
        CommandModel::new(self, kind)
    }

    /// How far these outputs, one for each process, meet a goal: from 0 to 1.
    pub fn score(&self, goal: &str, outputs: &[Value]) -> Result<f64> {
        let question = json!({ "score": { "goal": goal, "outputs": outputs } }).to_string();
        self.ask(question, "a score is a number from 0 to 1", |answer| {
            answer.as_f64().filter(|score| (0.0..=1.0).contains(score))
        })
    }

    /// The next state and the result, by the program's own sequential type. Its first
    /// state is null.
    pub fn apply(&self, state: &Value, process: usize, call: &Call) -> Result<(Value, Value)> {
        let Call { f, value } = call;
        let fields = json!({ "state": state, "process": process, "f": f, "value": value });
        let question = format!(r#"{{"apply":{fields}}}"#);
        self.ask(question, "`apply` returns [STATE, RESULT]", |answer| {
            match answer.as_array()?.as_slice() {
                [state, result] => Some((state.clone(), result.clone())),
                _ => None,
            }
        })
    }

    /// Why the program has failed, if it has.
    pub fn failure(&self) -> Option<Error> {
        self.state.lock().failure.clone()
    }

    /// Gives the program's failure, if it has one. Otherwise it tests the marks and the
    /// determinism of everything that has been explored, by replaying other histories.
    pub fn confirm(&self) -> Result<()> {
        self.attempt(|state| state.table.confirm(&mut state.conversation))
    }

    /// Does something with the program. A failure ends it, and is kept.
    fn attempt<T>(&self, action: impl FnOnce(&mut State) -> Result<T, String>) -> Result<T> {
        rely_on(self, |other| Arc::ptr_eq(&self.state, &other.state));
        let state = &mut *self.state.lock();
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        action(state).map_err(|cause| {
            state.failure.insert(Error::Input(state.conversation.abort(&cause))).clone()
        })
    }

    /// Asks a question whose answer depends on nothing else, and must follow `rule`.
    fn ask<T>(
        &self,
        question: String,
        rule: &str,
        read: impl Fn(&Value) -> Option<T>,
    ) -> Result<T> {
        self.attempt(|state| {
            let answer = state.answer(&question)?;
            read(&answer).ok_or_else(|| {
                let (answer, question) = (excerpt(answer, 100), excerpt(question, 300));
                format!("returned {answer}, but {rule}. It was asked {question}")
            })
        })
    }
}

impl State {
    fn answer(&mut self, question: &str) -> Result<Arc<Value>, String> {
        if let Some(known) = self.answers.get(question) {
            return Ok(known.clone());
        }
        self.table.interrupt();
        let answer = Arc::new(self.conversation.ask(question)?);
        if self.answers.len() < REPEATED_QUESTIONS
            && let again = self.conversation.ask(question)?
            && again != *answer
        {
            let [question, answer, again] =
                [excerpt(question, 300), excerpt(answer, 100), excerpt(again, 100)];
            return Err(format!(
                "is not deterministic: asked {question}, it returned {answer} and then {again}"
            ));
        }
        // An answer is about as large as its question, and far larger as a tree.
        self.answer_bytes += 8 * question.len();
        if self.answer_bytes > ANSWER_BYTES {
            self.answers.clear();
            self.answer_bytes = 0;
        }
        self.answers.insert(question.into(), answer.clone());
        Ok(answer)
    }
}

impl Reliance for Command {
    fn confirm(&self) -> Result<()> {
        Command::confirm(self)
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Command").field("uses", &self.uses).finish_non_exhaustive()
    }
}
