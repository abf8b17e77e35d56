//! Jepsen's models of registers and locks.

use serde_json::{Value, json};
use smallvec::SmallVec;

use super::values::{UNSEEN, Values};
use super::{BuiltIn, Compiled, Rules};
use crate::checker::model::Model;
use crate::checker::op::Op;
use crate::checker::setting::Setting;
use crate::history::Call;
use crate::{Result, Specification};

/// A register, with or without compare-and-swap, and its initial value.
pub(crate) struct Register(u32);

/// A read expects, a write stores, and a compare-and-swap does both.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Exchange {
    expects: Option<u32>,
    stores: Option<u32>,
    /// Whether it found some other value than it expects, and so stored nothing.
    missed: bool,
}

impl Exchange {
    fn new(expects: Option<u32>, stores: Option<u32>, missed: bool) -> Self {
        Self { expects, stores: stores.filter(|_| !missed), missed }
    }

    fn apply(&self, state: u32) -> Option<u32> {
        let possible = self.expects.is_none_or(|expected| (expected == state) != self.missed);
        possible.then(|| self.stores.unwrap_or(state))
    }
}

fn missed(op: &Op) -> bool {
    op.f != "read" && op.result == Some(&Value::Bool(false))
}

impl BuiltIn for Register {
    type Rules<'a> = Self;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Self>> {
        let mut values = Values::default();
        let cas = setting.model == Model::CasRegister;
        let mut parsed = Vec::with_capacity(ops.len());
        for op in ops {
            let (expects, stores) = match (op.f, op.argument.as_array().map(Vec::as_slice)) {
                ("read", _) => (op.result, None),
                ("write", _) => (None, Some(op.argument)),
                ("cas", Some([from, to])) if cas => (Some(from), Some(to)),
                ("cas", _) if cas => return Err(op.refuse("`cas` needs [FROM, TO]")),
                _ if cas => return Err(op.unknown("read, write, cas")),
                _ => return Err(op.unknown("read, write")),
            };
            parsed.push((expects.map(|value| values.see(value)), stores));
        }
        // A value that nobody saw can still be why a compare-and-swap missed.
        let any_missed = ops.iter().any(missed);
        let action = |(op, (expects, stores)): (&Op, (_, Option<&Value>))| {
            let stores = stores.map(|value| values.number(value));
            let matters = op.end.is_some() || stores != Some(UNSEEN) || any_missed;
            matters.then(|| Exchange::new(expects, stores, missed(op)))
        };
        let actions = ops.iter().zip(parsed).map(action).collect();
        Ok(Compiled { rules: Self(values.number(setting.initial())), actions })
    }

    fn plain(_parts: &[Vec<Op>], setting: &Setting) -> impl Specification + 'static {
        PlainRegister(setting.initial().clone())
    }
}

/// A lock, which is a register that is swapped between free and held.
pub(crate) struct Mutex;

impl BuiltIn for Mutex {
    type Rules<'a> = Register;

    fn compile<'a>(ops: &[Op<'a>], _setting: &Setting) -> Result<Compiled<Register>> {
        const FREE: u32 = 0;
        const HELD: u32 = 1;
        let action = |op: &Op| match op.f {
            "acquire" => Ok(Some(Exchange::new(Some(FREE), Some(HELD), missed(op)))),
            "release" => Ok(Some(Exchange::new(Some(HELD), Some(FREE), missed(op)))),
            _ => Err(op.unknown("acquire, release")),
        };
        let actions = ops.iter().map(action).collect::<Result<_>>()?;
        Ok(Compiled { rules: Register(FREE), actions })
    }

    fn plain(_parts: &[Vec<Op>], _setting: &Setting) -> impl Specification + 'static {
        PlainRegister("free".into())
    }
}

impl Rules for Register {
    type State = u32;
    type Action = Exchange;

    fn initial(&self) -> u32 {
        self.0
    }

    fn step(&self, &state: &u32, action: &Exchange) -> Option<u32> {
        action.apply(state)
    }

    fn observes(&self, action: &Exchange) -> bool {
        action.stores.is_none()
    }

    fn overwrites(&self, _later: &Exchange, _earlier: &Exchange) -> bool {
        true
    }
}

/// It holds the initial value.
struct PlainRegister(Value);

impl Specification for PlainRegister {
    type State = Value;

    fn initial(&self) -> Value {
        self.0.clone()
    }

    fn apply(&mut self, state: &mut Value, _process: u32, call: &Call) -> Result<Value> {
        let mut swap = |from: &Value, to: &Value| {
            let found = state == from;
            if found {
                *state = to.clone();
            }
            Value::Bool(found)
        };
        Ok(match call.f.as_str() {
            "cas" => swap(&call.value[0], &call.value[1]),
            "acquire" => swap(&"free".into(), &"held".into()),
            "release" => swap(&"held".into(), &"free".into()),
            "write" => {
                *state = call.value.clone();
                Value::Null
            }
            _ => state.clone(),
        })
    }

    fn is_read(&self, call: &Call) -> bool {
        call.f == "read"
    }
}

/// Registers that transactions read and write, with their initial values.
pub(crate) struct MultiRegister(SmallVec<[u32; 4]>);

impl MultiRegister {
    /// A transaction's steps: whether each writes, its key and its value. Reads whose
    /// value is not known are left out.
    pub(crate) fn steps<'a>(
        op: &Op<'a>,
        setting: &Setting,
    ) -> impl Iterator<Item = (bool, &'a Value, &'a Value)> {
        let steps = op.argument.as_array().into_iter().flatten();
        let known = op.result.is_some();
        let steps = steps.map(|step| (step[0] == "w" || step[0] == "write", &step[1], &step[2]));
        steps.filter(move |&(writes, _, value)| writes || (known && !setting.ignores(value)))
    }
}

impl BuiltIn for MultiRegister {
    type Rules<'a> = Self;

    fn compile<'a>(ops: &[Op<'a>], setting: &Setting) -> Result<Compiled<Self>> {
        let mut keys = Values::default();
        let mut values = Values::default();
        let mut registers = 0;
        for (writes, key, value) in ops.iter().flat_map(|op| Self::steps(op, setting)) {
            registers = registers.max(keys.see(key) as usize);
            if !writes {
                values.see(value);
            }
        }
        let step = |(writes, key, value): (bool, &Value, &Value)| {
            let value = Some(values.number(value));
            let (expects, stores) = if writes { (None, value) } else { (value, None) };
            (keys.number(key) as usize - 1, Exchange::new(expects, stores, false))
        };
        let actions = ops.iter().map(|op| Some(Self::steps(op, setting).map(step).collect()));
        let rules = Self(SmallVec::from_elem(values.number(setting.initial()), registers));
        Ok(Compiled { rules, actions: actions.collect() })
    }

    fn plain(_parts: &[Vec<Op>], setting: &Setting) -> impl Specification + 'static {
        PlainTransactions(setting.clone())
    }
}

impl Rules for MultiRegister {
    type State = SmallVec<[u32; 4]>;
    type Action = Vec<(usize, Exchange)>;

    fn initial(&self) -> Self::State {
        self.0.clone()
    }

    fn step(&self, state: &Self::State, steps: &Self::Action) -> Option<Self::State> {
        let mut state = state.clone();
        for (register, exchange) in steps {
            state[*register] = exchange.apply(state[*register])?;
        }
        Some(state)
    }

    fn observes(&self, steps: &Self::Action) -> bool {
        steps.iter().all(|(_, exchange)| exchange.stores.is_none())
    }

    fn overwrites(&self, later: &Self::Action, earlier: &Self::Action) -> bool {
        let writes =
            |at| later.iter().any(|(register, step)| *register == at && step.stores.is_some());
        earlier.iter().all(|(register, step)| step.stores.is_none() || writes(*register))
    }
}

/// Its state has the registers that transactions have written.
struct PlainTransactions(Setting);

impl Specification for PlainTransactions {
    type State = Value;

    fn initial(&self) -> Value {
        json!({})
    }

    fn apply(&mut self, registers: &mut Value, _process: u32, call: &Call) -> Result<Value> {
        let mut steps = call.value.clone();
        for step in steps.as_array_mut().into_iter().flatten() {
            let key = step[1].as_str().map_or_else(|| step[1].to_string(), str::to_owned);
            if step[0] == "w" || step[0] == "write" {
                registers[key] = step[2].clone();
            } else {
                step[2] = registers.get(key).unwrap_or(self.0.initial()).clone();
            }
        }
        Ok(steps)
    }

    fn accepts(&self, recorded: &Value, returned: &Value) -> bool {
        let (Some(recorded), Some(returned)) = (recorded.as_array(), returned.as_array()) else {
            return recorded == returned;
        };
        recorded.iter().zip(returned).all(|(a, b)| a == b || self.0.ignores(&a[2]))
    }
}
