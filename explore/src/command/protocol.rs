//! The messages between slmem and a program.
//!
//! An error here is a cause that reads on from "the command `…`".

use std::fmt::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde_json::{Map, Value};
use slmem_check::text::excerpt;
use slmem_objects::Key;
use slmem_objects::catalog::Call;
use slmem_objects::memory::{REGISTER_LIMIT, RESERVED_KEY};

use super::child::Child;
use super::{CommandLine, Use};
use crate::coin;

/// The most bytes in a key. A server takes 256, and some keys get a prefix.
const KEY_BYTES: usize = 240;
/// The most marks before one request.
const MARKS: usize = 10_000;
const VERBS: [&str; 6] = ["read", "write", "call", "flip", "mark", "return"];

/// What makes a process go on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    Invoke(Call),
    Reply(Value),
}

/// What a process asks for next.
#[derive(Debug, PartialEq)]
pub enum Request {
    Read(Key),
    /// The value is compact JSON. Writing null frees the register, which reads as null.
    Write(Key, Option<Bytes>),
    /// An operation on the object at this place among the uses.
    Call {
        object: usize,
        name: String,
        call: Call,
    },
    Flip(u32),
    Return(Value),
}

/// All that a process says on one input: a request, and the last mark before it.
#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    pub mark: Option<Value>,
    pub request: Arc<Request>,
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::Read(key) => format!("read {key}"),
            Self::Write(key, value) => {
                let value = String::from_utf8_lossy(value.as_deref().unwrap_or(b"null"));
                format!("write {key} {value}")
            }
            Self::Call { name, call, .. } => format!("call {name} {call}"),
            Self::Flip(sides) => format!("flip {sides}"),
            Self::Return(value) => format!("return {value}"),
        };
        f.write_str(&excerpt(text, 120))
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.mark {
            Some(mark) => write!(f, "mark {}, {}", excerpt(mark, 120), self.request),
            None => self.request.fmt(f),
        }
    }
}

/// A child that is spoken to in the protocol.
pub struct Conversation {
    child: Child,
    line: CommandLine,
    processes: usize,
    uses: Arc<[Use]>,
    /// Whether it has ever answered, and so has finished starting up.
    answered: bool,
    /// Whether it has been started, and no `invoke` has come since.
    idle: bool,
}

impl Conversation {
    pub fn open(line: &CommandLine, processes: usize, uses: Arc<[Use]>) -> Result<Self, String> {
        let child = Child::spawn(line)?;
        Ok(Self { child, line: line.clone(), processes, uses, answered: false, idle: false })
    }

    /// Replaces a child whose answers no longer line up with what it was sent.
    pub fn reopen(&mut self) -> Result<(), String> {
        self.child.kill();
        Self::open(&self.line, self.processes, self.uses.clone()).map(|fresh| *self = fresh)
    }

    /// Ends the program, and gives the whole message for this cause.
    pub fn abort(&mut self, cause: &str) -> String {
        self.child.kill();
        let (mut message, log) = (format!("the command `{}` {cause}", self.line), self.child.log());
        if !log.is_empty() {
            message += "\nIts standard error ends with:";
            log.iter().for_each(|line| _ = write!(message, "\n  {line}"));
        }
        message
    }

    /// Makes the program forget everything, and be this process.
    pub fn start(&mut self, process: usize) {
        let processes = self.processes;
        self.child.send(&format!(r#"{{"start":{{"process":{process},"processes":{processes}}}}}"#));
        self.idle = true;
    }

    /// Sends an input. Several may be sent before their answers are heard.
    pub fn tell(&mut self, input: &Input) {
        self.idle = false;
        self.child.send(&input.to_line());
    }

    /// Waits for the answer to the oldest input that has none.
    pub fn hear(&mut self) -> Result<Answer, String> {
        self.child.allow(self.line.timeout.saturating_mul(if self.answered { 1 } else { 2 }));
        let mut mark = None;
        for _ in 0..=MARKS {
            let line = self.child.receive()?;
            let message = parse(line, &self.uses).map_err(|complaint| {
                let line = excerpt(String::from_utf8_lossy(line).trim(), 200);
                format!("broke the protocol: it printed `{line}`, {complaint}")
            })?;
            self.answered = true;
            match message {
                Message::Mark(state) => mark = Some(state),
                Message::Request(request) => return Ok(Answer { mark, request: request.into() }),
            }
        }
        Err(format!("flooded its output: it printed over {MARKS} marks and no request"))
    }

    /// Refuses output beyond the answers that have been heard. With `wait`, that
    /// includes what comes within so long.
    pub fn expect_silence(&mut self, wait: Option<Duration>) -> Result<(), String> {
        self.child.stray_output(wait)?.map_or(Ok(()), |line| {
            Err(format!(
                "broke the protocol: it printed `{line}` out of turn. It must wait for the reply \
                 to each request, and print nothing after `start` or `return`"
            ))
        })
    }

    /// Sends an input, and waits for its answer.
    pub fn exchange(&mut self, input: &Input) -> Result<Answer, String> {
        self.tell(input);
        let answer = self.hear()?;
        self.expect_silence(None).map(|()| answer)
    }

    /// Sends `score` or `apply`, and gives what is returned.
    pub fn ask(&mut self, question: &str) -> Result<Value, String> {
        if !self.idle {
            self.start(0);
        }
        self.child.send(question);
        let heard = self.hear().and_then(|answer| match &*answer.request {
            Request::Return(value) => self.expect_silence(None).map(|()| value.clone()),
            other => Err(format!("broke the protocol: it asked to `{other}`, and must `return`")),
        });
        heard.map_err(|cause| format!("{cause}. It was asked {}", excerpt(question, 300)))
    }
}

impl Input {
    pub fn to_line(&self) -> String {
        match self {
            Self::Invoke(Call { f, value }) => {
                format!(r#"{{"invoke":{{"f":{},"value":{value}}}}}"#, Value::from(f.as_str()))
            }
            Self::Reply(value) => format!(r#"{{"reply":{value}}}"#),
        }
    }
}

enum Message {
    Mark(Value),
    Request(Request),
}

/// Reads one line. An error reads on from "it printed `…`,".
fn parse(line: &[u8], uses: &[Use]) -> Result<Message, String> {
    let Ok(mut fields) = serde_json::from_slice::<Map<String, Value>>(line) else {
        return Err("which is not a JSON object. A log belongs on standard error".into());
    };
    let verb = match VERBS.iter().filter(|verb| fields.contains_key(**verb)).collect::<Vec<_>>()[..]
    {
        [verb] => *verb,
        _ => return Err(format!("but a request has exactly one of {}", VERBS.join(", "))),
    };
    let (subject, value) = (fields[verb].take(), fields.remove("value"));
    if [Some(&subject), value.as_ref()].into_iter().flatten().any(is_huge) && has_long_integer(line)
    {
        return Err("but an integer must fit in 64 bits. Write a larger one as a string".into());
    }
    Ok(Message::Request(match verb {
        "mark" => return Ok(Message::Mark(subject)),
        "return" => Request::Return(subject),
        "read" => Request::Read(register(&subject, uses)?),
        "write" => {
            let value = value.ok_or("but a write needs a `value`")?;
            let bytes = (!value.is_null()).then(|| Bytes::from(value.to_string()));
            if bytes.as_ref().is_some_and(|bytes| bytes.len() > REGISTER_LIMIT) {
                return Err(format!("but a register holds at most {REGISTER_LIMIT} bytes"));
            }
            Request::Write(register(&subject, uses)?, bytes)
        }
        "flip" => match subject.as_u64().and_then(|sides| u32::try_from(sides).ok()) {
            Some(sides @ 1..=coin::SIDES) => Request::Flip(sides),
            _ => return Err(format!("but a coin has 1 to {} sides", coin::SIDES)),
        },
        _ => {
            let name = subject.as_str().ok_or("but an object's name is a string")?;
            let Some(object) = uses.iter().position(|used| used.name == name) else {
                let name = excerpt(name, 64);
                return Err(format!("but no object is named `{name}`. Add --use {name}=OBJECT"));
            };
            let f = fields.get("f").and_then(Value::as_str).ok_or("but a call needs an `f`")?;
            let call = Call::new(f, value.unwrap_or_default());
            let refused = |cause| format!("but {}", excerpt(cause, 300));
            uses[object].spec.validate(&call).map_err(refused)?;
            Request::Call { object, name: name.into(), call }
        }
    }))
}

/// The register that a program's key names.
///
/// A key is kept as it is, unless it could be a register of a used object, of a coin,
/// or the one in which clients ask each other to wait. Those are moved aside.
fn register(key: &Value, uses: &[Use]) -> Result<Key, String> {
    let fits = |key: &&str| (1..=KEY_BYTES).contains(&key.len()) && !key.contains(char::is_control);
    let Some(key) = key.as_str().filter(fits) else {
        return Err(format!(
            "but a key is a string of 1 to {KEY_BYTES} bytes, with no control character"
        ));
    };
    let taken = match key.split_once('/') {
        Some((first, _)) => first == "slmem" || uses.iter().any(|used| used.name == first),
        None => key == RESERVED_KEY,
    };
    Ok(if taken { format!("slmem/own/{key}").into() } else { key.into() })
}

/// Whether a value has a float so large that it may have been an integer, now rounded.
fn is_huge(value: &Value) -> bool {
    match value {
        Value::Number(number) => {
            number.is_f64() && number.as_f64().is_some_and(|float| float.abs() >= i64::MAX as f64)
        }
        Value::Array(items) => items.iter().any(is_huge),
        Value::Object(fields) => fields.values().any(is_huge),
        _ => false,
    }
}

fn has_long_integer(line: &[u8]) -> bool {
    let mut words = line.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'.');
    words.any(|word| word.len() >= 19 && word.iter().all(u8::is_ascii_digit))
}
