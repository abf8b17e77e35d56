//! The law checker accepts the shipped types and rejects those that are not simple.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use slmem_objects::laws::{Law, check};
use slmem_objects::types::*;

fn counter_samples() -> Vec<CounterOperation> {
    use CounterOperation::*;
    vec![Inc, Add(5), Add(i64::MAX), Reset, Read]
}

fn max_samples() -> Vec<RegisterOperation<u64>> {
    let writes = (0..4).map(RegisterOperation::Write);
    writes.chain([RegisterOperation::Read]).collect()
}

fn set_samples() -> Vec<SetOperation<u8>> {
    use SetOperation::*;
    vec![Insert(1), Insert(2), Insert(3), Clear, Contains(1), Read]
}

fn map_samples() -> Vec<MapOperation<u8, u8>> {
    use MapOperation::*;
    vec![Put(1, 1), Put(1, 2), Put(2, 1), Remove(1), Get(1), Clear]
}

fn clock_samples() -> Vec<ClockOperation> {
    let stamps = [vec![2], vec![1, 3], vec![0, 1, 1], vec![4, 0]];
    let merges = stamps.map(|counts| ClockOperation::Merge(Timestamp(counts)));
    merges.into_iter().chain([ClockOperation::Read]).collect()
}

#[test]
fn every_shipped_type_is_simple() {
    check::<Counter>(&counter_samples()).unwrap();
    check::<Max>(&max_samples()).unwrap();
    check::<Set<u8>>(&set_samples()).unwrap();
    check::<Map<u8, u8>>(&map_samples()).unwrap();
    check::<Clock>(&clock_samples()).unwrap();
}

/// Defines a type whose operations are numbers.
macro_rules! claimed_simple {
    ($name:ident($state:ty), $apply:expr, $overwrites:expr $(, $peek:item)?) => {
        #[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        struct $name($state);

        impl SimpleType for $name {
            const NAME: &'static str = stringify!($name);
            type Operation = u8;
            type Response = Option<u8>;

            fn apply(&mut self, operation: &u8) -> Option<u8> {
                let apply: fn(&mut $state, u8) -> Option<u8> = $apply;
                apply(&mut self.0, *operation)
            }

            fn overwrites(later: &u8, earlier: &u8) -> bool {
                $overwrites(*later, *earlier)
            }

            $($peek)?
        }
    };
}

fn store(state: &mut u8, value: u8) -> Option<u8> {
    *state = value;
    None
}

#[test]
fn a_queue_is_rejected() {
    claimed_simple!(
        Queue(VecDeque<u8>),
        |queue, item| {
            queue.push_back(item);
            None
        },
        |_, _| false
    );
    assert_eq!(
        check::<Queue>(&[1, 2]).unwrap_err().to_string(),
        "1 and 2 do not commute, and neither overwrites the other:
  from Queue([]): 1 answers None, then 2 answers None, leaving Queue([1, 2])
  from Queue([]): 2 answers None, then 1 answers None, leaving Queue([2, 1])"
    );
}

#[test]
fn fetch_and_add_is_rejected() {
    claimed_simple!(
        Sum(u8),
        |sum, amount| Some(std::mem::replace(sum, sum.wrapping_add(amount))),
        |_, _| false
    );
    assert_eq!(check::<Sum>(&[1]).unwrap_err().law, Law::CommuteOrOverwrite);
}

#[test]
fn a_wrong_overwrites_is_rejected() {
    claimed_simple!(Boastful(u8), |sum, amount| store(sum, sum.wrapping_add(amount)), |_, _| true);
    claimed_simple!(Modest(u8), store, |_, _| false);
    claimed_simple!(Gappy(u8), |max, value| store(max, value.max(*max)), |a, b| a == b + 1);
    assert_eq!(check::<Boastful>(&[1, 2]).unwrap_err().law, Law::FalseOverwrite);
    assert_eq!(check::<Modest>(&[1, 2]).unwrap_err().law, Law::MissingOverwrite);
    assert_eq!(check::<Gappy>(&[1, 2, 3]).unwrap_err().law, Law::Transitivity);
}

#[test]
fn a_wrong_peek_is_rejected() {
    claimed_simple!(
        Nosy(u8),
        store,
        |_, _| true,
        fn peek(&self, _: &u8) -> Option<u8> {
            Some(self.0)
        }
    );
    assert_eq!(check::<Nosy>(&[1]).unwrap_err().law, Law::Peek);
}

#[test]
fn a_wrong_claim_about_one_operation_is_rejected() {
    claimed_simple!(
        Loud(u8),
        store,
        |_, _| true,
        fn is_read(_: &u8) -> bool {
            true
        }
    );
    claimed_simple!(
        Sticky(u8),
        store,
        |_, _| true,
        fn clears(_: &u8) -> bool {
            true
        }
    );
    claimed_simple!(
        Sure(u8),
        store,
        |_, _| true,
        fn fixed_response(_: &u8) -> Option<Option<u8>> {
            Some(Some(0))
        }
    );
    assert_eq!(check::<Loud>(&[1]).unwrap_err().law, Law::Read);
    assert_eq!(check::<Sticky>(&[1]).unwrap_err().law, Law::Clear);
    assert_eq!(check::<Sure>(&[1]).unwrap_err().law, Law::FixedResponse);
}
