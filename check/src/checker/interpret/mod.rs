//! What a history's operations mean: their keys, their model, and which can affect which.

mod advice;
mod inference;
mod keys;
mod vocabulary;

use std::fmt::Display;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use serde_json::Value;
use slmem_objects::catalog::Kind;

use super::{Model, NilReads, Options};
use crate::history::{Call, Ending, History, Operation};
use crate::text::excerpt;
use crate::{Error, Result, Specification};
use vocabulary::Vocabulary;
pub use vocabulary::{FALSE, TRUE};

pub static NULL: Value = Value::Null;

/// An operation that did not fail, in its model's own terms.
#[derive(Clone, Copy)]
pub struct Op<'a> {
    pub recorded: &'a Operation,
    /// Its index in the history.
    pub id: usize,
    /// Its index in its part.
    pub place: usize,
    /// The key of its `[KEY VALUE]` pair.
    pub key: Option<&'a Value>,
    pub f: &'a str,
    pub argument: &'a Value,
    /// What it must return. That is null for a plain change, and `None` if it is not known.
    pub result: Option<&'a Value>,
    pub start: u64,
    /// When it returned, or `None` if it need never take effect.
    pub end: Option<u64>,
    /// The place of its process's previous operation, if that returned at the very time
    /// at which this was invoked. Times alone would make the two concurrent.
    pub after: Option<usize>,
}

/// The options, with all that they left open settled.
#[derive(Clone, Debug)]
pub struct Setting {
    pub model: Model,
    pub initial: Option<Value>,
    pub keyed: bool,
    pub nil_reads: NilReads,
    /// How many processes the header says that there are.
    pub processes: Option<usize>,
    /// Whether an object's own keys are checked together, even if no operation touches two.
    pub undivided: bool,
}

/// A history, ready to be decided.
pub struct Interpretation<'a> {
    pub setting: Setting,
    /// Groups of operations that cannot affect each other.
    pub parts: Vec<Vec<Op<'a>>>,
    pub warnings: Vec<String>,
    /// Whether some write learned its value only on completion.
    late_values: bool,
    /// Whether the one object's own keys divide the parts.
    divided: bool,
}

impl<'a> Op<'a> {
    fn new((id, recorded): (usize, &'a Operation)) -> Self {
        let (Call { f, value: argument }, result) = (&recorded.call, recorded.result());
        let (start, end) = (recorded.start, result.map(|_| recorded.end));
        Self { recorded, id, place: 0, key: None, f, argument, result, start, end, after: None }
    }

    pub fn process(&self) -> usize {
        self.recorded.process as usize
    }

    pub fn call(&self) -> Call {
        Call::new(self.f, self.argument.clone())
    }

    /// An error that names its line.
    pub fn refuse(&self, cause: impl Display) -> Error {
        Error::at_line(self.recorded.line, excerpt(cause, 400))
    }

    /// The error for an operation that is none of the `known` ones.
    pub fn unknown(&self, known: &str) -> Error {
        self.refuse(format!(
            "this model has no operation {:?}; it has {known}",
            excerpt(self.f, 40)
        ))
    }
}

impl Setting {
    /// What a register or a key starts as.
    pub fn initial(&self) -> &Value {
        self.initial.as_ref().unwrap_or(&NULL)
    }

    /// Whether a read that returned this says nothing.
    pub fn ignores(&self, seen: &Value) -> bool {
        self.nil_reads == NilReads::Unknown && seen.is_null()
    }

    fn validate(&self, history: &History) -> Result<()> {
        let model = self.model;
        let fits = |initial: &Value| match model {
            Model::Object(Kind::Counter) => initial.is_i64(),
            Model::Object(Kind::Max) => initial.is_u64(),
            Model::Object(kind) => kind == Kind::Register,
            _ => !matches!(model, Model::Mutex | Model::Own),
        };
        if let Some(initial) = self.initial.as_ref().filter(|initial| !fits(initial)) {
            let initial = excerpt(initial, 40);
            return Err(Error::Input(format!("the model {model} cannot start as {initial}")));
        }
        if model == Model::Object(Kind::Snapshot) && !history.names.is_empty() {
            return Err(Error::input(
                "a snapshot's processes must be numbered, as its entries are",
            ));
        }
        Ok(())
    }
}

impl<'a> Interpretation<'a> {
    pub fn new(history: &'a History, options: &Options) -> Result<Self> {
        let named = || history.header.model.as_deref().map(str::parse).transpose();
        let model = options.model.map_or_else(named, |model| Ok(Some(model)))?;
        let mut warnings = history.warnings.clone();
        let keyed = match options.keyed {
            Some(keyed) => keyed,
            None => keys::detect(history, model, &mut warnings)?,
        };
        let ops = counted(history, keyed)?;
        let model = match model {
            Some(model) => model,
            None if inference::only_reads(&ops) => inference::model_of(&attempted(history, keyed))?,
            None => inference::model_of(&ops)?,
        };
        let (initial, nil_reads) = (options.initial.clone(), options.nil_reads);
        let processes = history.header.processes;
        let setting = Setting { model, initial, keyed, nil_reads, processes, undivided: false };
        setting.validate(history)?;
        if !history.operations.is_empty() && ops.iter().all(|op| op.end.is_none()) {
            warnings.push("no operation succeeded, so there was nothing to check".into());
        }
        if ops.iter().any(|op| op.recorded.key.is_some())
            && let Some(op) = ops.iter().find(|op| op.recorded.key.is_none())
        {
            warnings.push(format!(
                "the operations that have no key, first on line {}, were checked apart from those that have one",
                op.recorded.line
            ));
        }
        Self::of(ops, setting, warnings)
    }

    /// Interprets a history again, as it was for an earlier check.
    pub fn under(history: &'a History, setting: &Setting) -> Result<Self> {
        Self::of(counted(history, setting.keyed)?, setting.clone(), Vec::new())
    }

    fn of(ops: Vec<Op<'a>>, setting: Setting, mut warnings: Vec<String>) -> Result<Self> {
        let mut vocabulary = Vocabulary::new(&setting);
        let translated = ops.into_iter().filter_map(|op| vocabulary.translate(op).transpose());
        let ops: Vec<_> = translated.collect::<Result<_>>()?;
        warnings.extend(vocabulary.warnings());
        let late_values = vocabulary.late_values;

        // Hints place a timed-out change by counting its process's changes, on every key.
        let hinted = |op: &Op| op.recorded.cost.as_ref().is_some_and(|cost| !cost.view.is_empty());
        let whole =
            setting.undivided || (ops.iter().any(hinted) && ops.iter().any(|op| op.end.is_none()));
        let divided = !whole && ops.iter().all(|op| inner_key(setting.model, op).is_some());
        let mut parts = IndexMap::<_, Vec<_>, FxBuildHasher>::default();
        for op in ops {
            let inner = inner_key(setting.model, &op).filter(|_| divided);
            let part = parts.entry((op.recorded.key.as_deref(), op.key, inner)).or_default();
            part.push(Op { place: part.len(), ..op });
        }
        let mut parts: Vec<_> = parts.into_values().collect();
        parts.iter_mut().for_each(|part| link_ties(part));
        Ok(Self { setting, parts, warnings, late_values, divided })
    }

    /// How many keys the `[KEY VALUE]` pairs have, if the values are such.
    pub fn keys(&self) -> Option<usize> {
        let keys = || self.parts.iter().map(|part| part[0].key).collect::<FxHashSet<_>>().len();
        self.setting.keyed.then(keys)
    }

    /// Whether two processes each go from one of the object's keys to another at one and the same
    /// time. Only then can the valid orders of the keys fail to make one order together.
    pub fn has_ties_across_keys(&self) -> bool {
        if !self.divided || self.parts.len() < 2 {
            return false;
        }
        let parts = self.parts.iter().enumerate();
        let mut ops: Vec<_> =
            parts.flat_map(|(part, ops)| ops.iter().map(move |op| (part, op))).collect();
        ops.sort_unstable_by_key(|(_, op)| (op.process(), op.id));
        let mut crossing = FxHashMap::default();
        ops.iter().zip(&ops[1..]).any(|(&(from, earlier), &(to, later))| {
            from != to
                && earlier.process() == later.process()
                && earlier.end == Some(later.start)
                && *crossing.entry(later.start).or_insert(later.process()) != later.process()
        })
    }

    /// Why a violation in this part would prove nothing, if it would not.
    pub fn doubt(&self, part: &[Op]) -> Option<String> {
        let blind = |op: &&Op| op.f == "write" && op.end.is_none() && op.argument.is_null();
        let line = part.iter().find(blind).filter(|_| self.late_values)?.recorded.line;
        Some(format!("the write on line {line} never completed, so what it wrote is not known"))
    }

    /// Jepsen repeats the argument of a change as its result, where a specification gives
    /// null. This leaves such results unchecked, for functions that never return another.
    pub fn ignore_echoes(
        &mut self,
        history: &History,
        specification: &mut impl Specification,
    ) -> Result<()> {
        if history.header.model.is_some() {
            return Ok(());
        }
        let mut echoing = IndexMap::<&str, Option<Op>>::new();
        for op in self.parts.iter().flatten().filter(|op| op.result.is_some()) {
            let sample = echoing.entry(op.f).or_insert(Some(*op));
            sample.take_if(|_| op.result != Some(op.argument) || op.argument.is_null());
        }
        for sample in echoing.into_values().flatten() {
            let mut state = specification.initial();
            let result =
                specification.apply(&mut state, sample.recorded.process, &sample.call())?;
            if result.is_null() && state != specification.initial() {
                let alike = self.parts.iter_mut().flatten().filter(|op| op.f == sample.f);
                alike.for_each(|op| op.result = None);
                self.warnings.push(format!(
                    "the results of `{}` were not checked: each only repeats its argument",
                    excerpt(sample.f, 40)
                ));
            }
        }
        Ok(())
    }
}

/// The operations that did not fail, with their keys taken out of their values.
fn counted(history: &History, keyed: bool) -> Result<Vec<Op<'_>>> {
    let operations = history.operations.iter().enumerate();
    let ops = operations.filter(|(_, operation)| operation.ending != Ending::Failed).map(Op::new);
    if keyed {
        ops.filter_map(|op| keys::split(op).transpose()).collect()
    } else {
        Ok(ops.collect())
    }
}

/// All operations, failed ones too, as far as their keys can be taken out.
fn attempted(history: &History, keyed: bool) -> Vec<Op<'_>> {
    let ops = history.operations.iter().enumerate().map(Op::new);
    ops.filter_map(|op| if keyed { keys::split(op).ok()? } else { Some(op) }).collect()
}

/// The one piece of the state that an operation touches, if there is just one.
fn inner_key<'a>(model: Model, op: &Op<'a>) -> Option<&'a Value> {
    match (model, op.f) {
        (Model::Object(Kind::Map), "put") => op.argument.get(0),
        (Model::Object(Kind::Map), "get" | "remove") => Some(op.argument),
        (Model::Object(Kind::Set), "insert" | "contains") => Some(op.argument),
        (Model::MultiRegister, "txn") => {
            let steps = op.argument.as_array()?;
            let key = steps.first()?.get(1)?;
            steps.iter().all(|step| step.get(1) == Some(key)).then_some(key)
        }
        _ => None,
    }
}

/// Fills in [`Op::after`]. Only a file's lines say which of two tied events was first.
fn link_ties(part: &mut [Op]) {
    let mut latest = FxHashMap::<usize, (usize, u64, usize)>::default();
    for op in part.iter_mut().filter(|op| op.recorded.line > 0) {
        if let Some(&(place, end, line)) = latest.get(&op.process()) {
            op.after = (end == op.start && line <= op.recorded.line).then_some(place);
        }
        if let Some(end) = op.end {
            latest.insert(op.process(), (op.place, end, op.recorded.line));
        }
    }
}
