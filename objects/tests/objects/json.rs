//! JSON comes back as it was written, or is refused.

use std::collections::BTreeMap;

use rand::Rng;
use serde_json::{Value, json};
use slmem_objects::json::{encode, parse, parse_word};

use crate::workload::seeded;

#[test]
fn every_finite_float_is_kept_to_the_bit() {
    let rng = &mut seeded(0);
    let floats = (0..5000).flat_map(|_| [rng.random(), f64::from_bits(rng.random())]);
    for float in floats.chain([-0.0, 5e-324, f64::MAX]).filter(|float| float.is_finite()) {
        for text in [format!("{float:e}"), json!(float).to_string()] {
            assert_eq!(parse(&text).unwrap().as_f64().unwrap().to_bits(), float.to_bits());
        }
    }
}

#[test]
fn text_that_would_change_is_refused() {
    let refused = [
        "1180591620717411303425",
        "100000000000000000000",
        "[-9223372036854775809]",
        r#"{"a\\": 0.12345678901234567890}"#,
        "9007199254740993.0",
        "1e-999",
        "1e999",
        r#"[{"a": 1, "a": 2}]"#,
    ];
    for text in refused {
        assert!(parse(text).is_err() && parse_word(text).is_err(), "{text}");
    }
    let kept =
        ["18446744073709551615", "1.500", "0e99", "12E+2", r#"{"\":1e999": [true, {"": 1}]}"#];
    for text in kept {
        assert_eq!(parse(text).unwrap(), serde_json::from_str::<Value>(text).unwrap());
    }
    assert_eq!(parse_word("1.2.3").unwrap(), "1.2.3");
}

#[test]
fn a_rust_value_that_would_change_is_refused() {
    assert!(encode(&f64::NAN).is_err());
    assert!(encode(&vec![Some(f32::NEG_INFINITY)]).is_err());
    assert!(encode(&BTreeMap::from([(1, Some(None::<u8>))])).is_err());
    assert!(encode(&(0..200).fold(json!(1), |inner, _| json!([inner]))).is_err());
    assert_eq!(encode(&(None::<f64>, Some(0.5), ())).unwrap(), "[null,0.5,null]");
}
