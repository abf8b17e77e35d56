//! Parsing JSON text without changing what it says.

use serde_json::Value;

use crate::{Error, Result};

/// How much of a refused number a message quotes.
const QUOTED_BYTES: usize = 60;

/// Parses JSON, and refuses what would not come back as it was written.
///
/// That is an integer beyond 64 bits, a decimal that a 64-bit float would round,
/// and an object that repeats a key. Spelling may change: `1.50` becomes `1.5`.
pub fn parse(text: &str) -> Result<Value> {
    let value = serde_json::from_str(text)
        .map_err(|cause| Error::Invalid(format!("the value is not usable JSON: {cause}")))?;
    let mut members = 0;
    let mut rest = text;
    while let Some(start) = rest.find(|c| matches!(c, '"' | ':' | '-' | '0'..='9')) {
        rest = &rest[start..];
        let length = match rest.as_bytes()[0] {
            b'"' => string_length(rest),
            b':' => {
                members += 1;
                1
            }
            _ => {
                let end = rest.find(|c| !matches!(c, '0'..='9' | '-' | '+' | '.' | 'e' | 'E'));
                let number = &rest[..end.unwrap_or(rest.len())];
                check_number(number)?;
                number.len()
            }
        };
        rest = &rest[length..];
    }
    if members != count_members(&value) {
        return Err(Error::Invalid("a JSON object repeats a key, so a value would be lost".into()));
    }
    Ok(value)
}

/// The length of the string that `text` begins with, quotes included.
fn string_length(text: &str) -> usize {
    let mut escaped = true;
    let closes = |byte| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    };
    text.bytes().position(closes).map_or(text.len(), |quote| quote + 1)
}

fn count_members(value: &Value) -> usize {
    match value {
        Value::Array(items) => items.iter().map(count_members).sum(),
        Value::Object(members) => members.values().map(|value| 1 + count_members(value)).sum(),
        _ => 0,
    }
}

fn check_number(written: &str) -> Result<()> {
    if written.parse::<i64>().is_ok() || written.parse::<u64>().is_ok() {
        return Ok(());
    }
    let cause = if written.contains(['.', 'e', 'E']) {
        let float = written.parse().unwrap_or(f64::NAN);
        let kept = Value::from(float).to_string();
        let wanted = magnitude(written);
        // A float that lies halfway between two shortest decimals is printed as either.
        if magnitude(&kept) == wanted || magnitude(&format!("{float:e}")) == wanted {
            return Ok(());
        }
        format!("a 64-bit float would round it to {kept}")
    } else {
        "an integer may take 64 bits".into()
    };
    let more = if written.len() > QUOTED_BYTES { "…" } else { "" };
    let quoted = &written[..written.len().min(QUOTED_BYTES)];
    Err(Error::Invalid(format!(
        "the number {quoted}{more} cannot be kept, since {cause}; write it as a string"
    )))
}

/// A decimal's significant digits, and the power of ten of the last of them.
fn magnitude(decimal: &str) -> (String, Option<i64>) {
    let (mantissa, exponent) = decimal.split_once(['e', 'E']).unwrap_or((decimal, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let padded = digits.trim_start_matches(['-', '0']);
    let significant = padded.trim_end_matches('0');
    let shift = (padded.len() - significant.len()) as i64 - fraction.len() as i64;
    let power = exponent.parse::<i32>().ok().filter(|_| !significant.is_empty());
    (significant.into(), power.map(|power| i64::from(power) + shift))
}
