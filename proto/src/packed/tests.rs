use proptest::prelude::*;
use prost::Message;

use super::*;
use crate::Reason;
use crate::v1::{SessionRequest, SessionResponse, Strings};

/// Few different values, of sizes that fill the dictionary and that are too long for it.
fn value() -> impl Strategy<Value = Option<Bytes>> {
    let length = prop::sample::select(vec![0, 1, 64, 5000, 16 << 10, (16 << 10) + 1]);
    prop::option::of((0..3u8, length).prop_map(|(byte, length)| vec![byte; length].into()))
}

fn step() -> impl Strategy<Value = Step> {
    let key = (0..400usize).prop_map(|number| format!("{number:é>0$}", number % 100));
    (key, prop::option::weighted(0.2, value())).prop_map(|(key, written)| match written {
        Some(value) => Step::write(key, value),
        None => Step::read(key),
    })
}

fn replies(values: Vec<Option<Bytes>>) -> Response {
    let replies = values.into_iter().map(|value| Reply { value }).collect();
    Response::Replies(Replies { first: 3, replies })
}

/// A message as the other end decodes it.
fn carried<M: Message + Default>(message: &impl Message) -> M {
    M::decode(&message.encode_to_vec()[..]).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn lists_arrive_as_they_were_sent(
        lists in prop::collection::vec(prop::collection::vec(step(), 0..100), 1..12),
    ) {
        let mut client = Packing::new(true);
        let mut server = Packing::new(true);
        for steps in lists {
            let sent = client.pack_steps(5, steps.iter(), 2);
            prop_assert!(matches!(sent.request, Some(WireRequest::Packed(_))));
            let list = Request::Steps(Steps { first: 5, steps, acknowledged: 2 });
            prop_assert_eq!(server.unpack_request(carried(&sent)).unwrap(), Some(list));
        }
    }

    #[test]
    fn replies_arrive_as_they_were_sent(
        batches in prop::collection::vec(prop::collection::vec(value(), 0..10), 1..12),
    ) {
        let mut client = Packing::new(true);
        let mut server = Packing::new(true);
        for batch in batches.into_iter().map(replies) {
            let sent = server.pack_response(batch.clone());
            prop_assert_eq!(client.unpack_response(carried(&sent)).unwrap(), Some(batch));
        }
    }
}

#[test]
fn without_agreement_the_messages_are_those_of_a_plain_session() {
    let mut packing = Packing::new(false);
    let steps = vec![Step::read("a"), Step::write("a", None)];
    let sent = packing.pack_steps(1, steps.iter(), 1);
    let list = Request::Steps(Steps { first: 1, steps, acknowledged: 1 });
    assert_eq!(carried::<SessionRequest>(&sent), list.into());

    let batch = replies(vec![Some("b".into()), Some("b".into()), None]);
    assert_eq!(carried::<SessionResponse>(&packing.pack_response(batch.clone())), batch.into());
}

#[test]
fn a_list_that_packing_cannot_express_is_sent_plain() {
    let without_action = vec![Step { key: "a".into(), ..Step::default() }];
    let read_with_value = vec![Step { value: Some("b".into()), ..Step::read("a") }];
    let long_keys = vec![Step::read("k".repeat(256)); 129];
    for steps in [without_action, read_with_value, long_keys] {
        let sent = Packing::new(true).pack_steps(0, steps.iter(), 0);
        assert_eq!(sent, Request::Steps(Steps { first: 0, steps, acknowledged: 0 }).into());
    }
}

/// Other implementations follow the rule in `packed.proto`, so its figures must not drift.
#[test]
fn the_dictionary_is_emptied_by_the_literal_that_does_not_fit() {
    let mut server = Packing::new(true);
    let mut codes = |lengths: &[usize]| {
        let values = lengths.iter().map(|&length| Some(vec![0; length].into())).collect();
        let sent = server.pack_response(replies(values)).response;
        let Some(WireResponse::Packed(batch)) = sent else { panic!("{sent:?}") };
        batch.values.unwrap().codes
    };
    let longest = 16 << 10;
    let rest = (16 << 10) - 128;
    assert_eq!(codes(&[longest + 1, longest + 1]), [1, 1]);
    assert_eq!(codes(&[longest, rest, longest, rest]), [1, 1, 2, 3]);
    assert_eq!(codes(&[0, 0, longest]), [1, 2, 1]);
}

#[test]
fn more_replies_than_a_list_has_steps_are_refused() {
    let sent = Packing::new(true).pack_response(replies(vec![None; LIST_STEPS + 1]));
    assert_eq!(Packing::new(true).unpack_response(sent).unwrap_err().reason, Reason::TooLarge);
}

#[test]
fn a_malformed_list_is_refused_with_its_cause() {
    let refusal = |codes: Vec<u32>, literals: &[&[u8]], writes: &[u32]| {
        let literals = literals.iter().copied().map(Bytes::copy_from_slice).collect();
        let writes = writes.iter().map(|&index| PackedWrite { index, value: None }).collect();
        let keys = Some(Strings { codes, literals });
        let list = WireRequest::Packed(PackedSteps { keys, writes, ..PackedSteps::default() });
        Packing::new(true).unpack_request(PackedRequest { request: Some(list) }).unwrap_err()
    };
    let repeated = |times| [vec![1], vec![2; times]].concat();
    for (error, reason, cause) in [
        (refusal(vec![2], &[], &[]), Reason::Invalid, "stands for no string"),
        (refusal(vec![1, 1], &[b"a"], &[]), Reason::Invalid, "stands for no string"),
        (refusal(vec![1], &[b"a", b"b"], &[]), Reason::Invalid, "without a code"),
        (refusal(vec![1], &[b"\xff"], &[]), Reason::Invalid, "UTF-8"),
        (refusal(vec![1], &[b"a"], &[1]), Reason::Invalid, "out of place"),
        (refusal(vec![1, 2], &[b"a"], &[1, 1]), Reason::Invalid, "out of place"),
        (refusal(repeated(LIST_STEPS), &[b"a"], &[]), Reason::TooLarge, "steps in a list"),
        (refusal(repeated(128), &[&[b'a'; 256]], &[]), Reason::TooLarge, "bytes of keys"),
    ] {
        assert!(error.reason == reason && error.message.contains(cause), "{cause}: {error:?}");
    }
}
