//! Random files: what is written reads back, and damage never makes a reader panic.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use slmem_check::history::{Call, Ending, History, Operation};
use slmem_check::{Options, check, text};

use crate::simulation::{MODELS, seeds, simulate};

/// Writes a history in one of the formats.
type Writer = fn(&History) -> String;

const WRITERS: [Writer; 5] = [json_lines, json_array, edn_maps, edn_vector, log];
/// Characters that mean something to some reader, and some that take several bytes.
const CHARACTERS: &str = "ab01 \t\n\"\\[]{}(),;:#_.-é\u{1b}\u{feff}😀";

fn random_text(random: &mut ChaCha8Rng) -> String {
    let characters: Vec<_> = CHARACTERS.chars().collect();
    (0..random.random_range(0..6)).map(|_| *characters.choose(random).unwrap()).collect()
}

fn random_value(random: &mut ChaCha8Rng, depth: u32) -> Value {
    let items = 0..random.random_range(0..4);
    match random.random_range(0..if depth == 0 { 6 } else { 8 }) {
        0 => Value::Null,
        1 => random.random::<bool>().into(),
        2 => random.random::<i64>().into(),
        3 => random.random::<u64>().into(),
        4 => (f64::from(random.random::<i16>()) / 8.0).into(),
        5 => random_text(random).into(),
        6 => items.map(|_| random_value(random, depth - 1)).collect(),
        _ => items.map(|_| (random_text(random), random_value(random, depth - 1))).collect(),
    }
}

/// Operations with any values, whose times number their events.
fn random_history(seed: u64) -> History {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut history = History::default();
    let mut open = [None; 3];
    let mut time = 0;
    while time < 12 || open.iter().any(Option::is_some) {
        time += 1;
        let process = random.random_range(0..open.len());
        let value = random_value(&mut random, 2);
        let Some(index) = open[process].take() else {
            open[process] = Some(history.operations.len());
            let call = Call::new(*["read", "cas", "a-b"].choose(&mut random).unwrap(), value);
            history.operations.push(Operation::new(process as u32, call, Ending::Unknown, time, 0));
            continue;
        };
        let operation = &mut history.operations[index];
        operation.end = time;
        operation.ending = match random.random_range(0..4) {
            0 => Ending::Failed,
            1 => Ending::Unknown,
            _ => Ending::Ok(value),
        };
    }
    history
}

/// Each event's process, type, function and value, in order of time.
fn events(history: &History) -> Vec<(u32, &str, &str, &Value)> {
    let mut events = Vec::new();
    for Operation { process, call, ending, start, end, .. } in &history.operations {
        let (kind, value) = match ending {
            Ending::Ok(result) => ("ok", result),
            Ending::Failed => ("fail", &Value::Null),
            Ending::Unknown => ("info", &Value::Null),
        };
        events.push((start, (*process, "invoke", call.f.as_str(), &call.value)));
        events.push((end, (*process, kind, call.f.as_str(), value)));
    }
    events.sort_by_key(|&(time, _)| time);
    events.into_iter().map(|(_, event)| event).collect()
}

fn json_lines(history: &History) -> String {
    let mut bytes = Vec::new();
    history.write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn json_array(history: &History) -> String {
    let object = |(process, kind, f, value)| json!({ "process": process, "type": kind, "f": f, "value": value });
    format!("{:#}", events(history).into_iter().map(object).collect::<Value>())
}

fn edn(value: &Value) -> String {
    match value {
        Value::Null => "nil".into(),
        Value::Array(items) => format!("[{}]", items.iter().map(edn).collect::<Vec<_>>().join(" ")),
        Value::Object(fields) => {
            let fields = fields.iter().map(|(key, value)| format!("{} {}", json!(key), edn(value)));
            format!("{{{}}}", fields.collect::<Vec<_>>().join(", "))
        }
        // EDN writes the rest as JSON does.
        other => other.to_string(),
    }
}

fn edn_maps(history: &History) -> String {
    let map = |(process, kind, f, value)| {
        format!("{{:process {process}, :type :{kind}, :f :{f}, :value {}}}\n", edn(value))
    };
    events(history).into_iter().map(map).collect()
}

fn edn_vector(history: &History) -> String {
    format!("[{}]", edn_maps(history))
}

fn log(history: &History) -> String {
    let line = |(process, kind, f, value)| {
        format!("INFO  jepsen.util - {process}\t:{kind}\t:{f}\t{}\n", edn(value))
    };
    events(history).into_iter().map(line).collect()
}

/// A history of a collection in which every operation returns, by Violin's lines and by fastlin's.
const COLLECTION_WRITERS: [Writer; 2] = [violin, fastlin];

fn violin(history: &History) -> String {
    let line = |(process, kind, f, value): (_, _, _, &Value)| match (kind, value.is_null()) {
        ("invoke", true) => format!("[{process}] call {f}\n"),
        ("invoke", false) => format!("[{process}] call {f}({value})\n"),
        (_, true) if f == "push" => format!("[{process}] return\n"),
        (_, true) => format!("[{process}] return empty\n"),
        (_, false) => format!("[{process}] return {value}\n"),
    };
    "# @object atomic-stack\n".to_owned()
        + &events(history).into_iter().map(line).collect::<String>()
}

fn fastlin(history: &History) -> String {
    let line = |one: &Operation| {
        let value = one.call.value.as_i64().or(one.result().unwrap().as_i64()).unwrap_or(-1);
        format!("{} {value} {} {}\n", one.call.f, one.start, one.end)
    };
    "# stack\n".to_owned() + &history.operations.iter().map(line).collect::<String>()
}

#[test]
fn what_is_written_in_a_format_of_collections_reads_back() {
    let happenings = |history: &History| {
        let events = events(history).into_iter();
        events.map(|(_, kind, f, value)| format!("{kind} {f} {value}")).collect::<Vec<_>>()
    };
    for history in seeds().map(|seed| simulate("stack", seed, (3, 8), 9, 0.0)) {
        for text in COLLECTION_WRITERS.map(|write| write(&history)) {
            let read = History::parse(&text).unwrap();
            assert_eq!(happenings(&read), happenings(&history), "{text}");
            // Its processes are such that slmem's own format can hold it.
            assert_eq!(happenings(&History::parse(&json_lines(&read)).unwrap()), happenings(&read));
        }
    }
}

#[test]
fn what_is_written_in_any_format_reads_back() {
    for history in seeds().map(random_history) {
        for text in WRITERS.map(|write| write(&history)) {
            let mut read = History::parse(&text).unwrap_or_else(|error| panic!("{error}: {text}"));
            for operation in &mut read.operations {
                operation.line = 0;
            }
            assert_eq!(read, history, "{text}");
        }
    }
}

/// Changes, adds, removes or repeats a few bytes, or cuts the file short.
fn damage(text: &str, random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..random.random_range(1..4) {
        let from = random.random_range(0..=bytes.len());
        let to = bytes.len().min(from + random.random_range(0..12));
        match random.random_range(0..8) {
            0 => bytes.truncate(from),
            1 => bytes.insert(from, random.random()),
            2 | 3 => _ = bytes.drain(from..to),
            4 => _ = bytes.splice(from..from, bytes[from..to].to_vec()),
            5 => _ = bytes.splice(from..from, random_text(random).into_bytes()),
            _ => _ = bytes.splice(from..to.min(from + 1), [random.random_range(b'0'..=b'9')]),
        }
    }
    bytes
}

#[test]
fn a_damaged_file_gives_an_error_or_a_history_that_can_be_checked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut read = 0;
    let mut refused = 0;
    for seed in seeds() {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let history = match seed % 2 {
            0 => random_history(seed),
            _ => simulate(MODELS.choose(&mut random).unwrap(), seed, (3, 6), 3, 0.2),
        };
        let stack = simulate("stack", seed, (3, 6), 9, 0.0);
        let texts = WRITERS.map(|write| write(&history)).into_iter();
        for text in texts.chain(COLLECTION_WRITERS.map(|write| write(&stack))) {
            let bytes = damage(&text, &mut random);
            let parsed = match str::from_utf8(&bytes) {
                Ok(text) => History::parse(text),
                Err(_) => {
                    std::fs::write(&file, &bytes).unwrap();
                    text::load(file.path(), History::parse)
                }
            };
            let Ok(damaged) = parsed else {
                refused += 1;
                continue;
            };
            read += 1;
            assert!(damaged.operations.iter().all(|one| one.line > 0 && one.start <= one.end));
            if let Ok(checked) = check(&damaged, &Options::default()) {
                assert_eq!(checked.states(&damaged).len(), damaged.operations.len());
                assert!(checked.violation.is_some() || checked.alternatives(&damaged).is_none());
            }
        }
    }
    assert!(20 * read > refused && refused > read, "{read} were read, and {refused} refused");
}
