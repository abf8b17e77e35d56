//! The checker beside porcupine-rs, and on a million operations.
//!
//! `SLMEM_EXPECTED` names the folder that holds `histories/` and `jepsen-stores/`. Parsing is left out of
//! the comparison. porcupine-rs gets its operations ready-made, and slmem's time
//! includes making its own, finding the keys, and naming the operations behind each violation.

#[allow(dead_code)]
#[path = "../../check/tests/check/simulation.rs"]
mod simulation;

use std::collections::BTreeMap;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use nix::sys::resource::{UsageWho, getrusage};
use porcupine_rs::Model;
use serde_json::Value;
use simulation::{for_porcupine, simulate};
use slmem_lab::bench::Figure;
use slmem_lab::check::{Options, check};
use slmem_lab::history::{History, Operation};
use slmem_lab::{Verdict, text};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const REPEATS: usize = 5;

#[derive(Clone)]
struct Cas;

impl Model for Cas {
    type State = Option<i64>;
    /// What it expects, what it stores, and whether it surely happened.
    type Op = (Option<Option<i64>>, Option<i64>, bool);
    type Metadata = ();

    fn init() -> Option<i64> {
        None
    }

    fn step(&state: &Option<i64>, &(expects, stores, certain): &Self::Op) -> (bool, Option<i64>) {
        if expects.is_none_or(|expected| expected == state) {
            (true, stores.or(state))
        } else {
            (!certain, state)
        }
    }
}

fn exchange(f: &str, value: &Value, result: Option<&Value>) -> <Cas as Model>::Op {
    match f {
        "read" => (result.map(Value::as_i64), None, true),
        "write" => (None, value.as_i64(), true),
        _ => (Some(value[0].as_i64()), value[1].as_i64(), result.is_some()),
    }
}

fn cas(operation: &Operation) -> <Cas as Model>::Op {
    exchange(&operation.call.f, &operation.call.value, operation.result())
}

/// Registers whose values are `[KEY VALUE]` pairs.
#[derive(Clone)]
struct Keyed;

impl Model for Keyed {
    type State = Option<i64>;
    type Op = (i64, <Cas as Model>::Op);
    type Metadata = ();

    fn partition_operations(
        history: &[porcupine_rs::Operation<Self>],
    ) -> Vec<Vec<porcupine_rs::Operation<Self>>> {
        by_key(history, |(key, _)| key)
    }

    fn init() -> Option<i64> {
        None
    }

    fn step(state: &Option<i64>, (_, op): &Self::Op) -> (bool, Option<i64>) {
        Cas::step(state, op)
    }
}

fn keyed(operation: &Operation) -> <Keyed as Model>::Op {
    let value = &operation.call.value;
    let result = operation.result().map(|pair| &pair[1]);
    (value[0].as_i64().unwrap(), exchange(&operation.call.f, &value[1], result))
}

fn by_key<M: Model, K: Ord>(
    history: &[porcupine_rs::Operation<M>],
    key: fn(&M::Op) -> &K,
) -> Vec<Vec<porcupine_rs::Operation<M>>> {
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    history.iter().for_each(|one| parts.entry(key(&one.op)).or_default().push(one.clone()));
    parts.into_values().collect()
}

#[derive(Clone)]
struct Kv;

impl Model for Kv {
    type State = String;
    /// The key, the function's first letter, and the argument or result.
    type Op = (String, u8, String);
    type Metadata = ();

    fn partition_operations(
        history: &[porcupine_rs::Operation<Self>],
    ) -> Vec<Vec<porcupine_rs::Operation<Self>>> {
        by_key(history, |(key, ..)| key)
    }

    fn init() -> String {
        String::new()
    }

    fn step(state: &String, (_, f, text): &Self::Op) -> (bool, String) {
        match f {
            b'g' => (state == text, state.clone()),
            b'p' => (true, text.clone()),
            _ => (true, state.clone() + text),
        }
    }
}

fn kv(operation: &Operation) -> <Kv as Model>::Op {
    let text = operation.result().unwrap_or(&operation.call.value).as_str().unwrap_or_default();
    (operation.key.as_ref().unwrap().to_string(), operation.call.f.as_bytes()[0], text.into())
}

fn millis<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let started = Instant::now();
    let result = black_box(work());
    (started.elapsed().as_secs_f64() * 1e3, result)
}

fn is_linearizable(history: &History) -> bool {
    check(history, &Options::default()).unwrap().verdict == Verdict::Linearizable
}

fn compare<M: Model>(folder: &Path, op: fn(&Operation) -> M::Op) {
    let files = std::fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    // The folders also hold notes, which are no histories.
    let histories: Vec<_> =
        files.filter_map(|file| text::load(&file, History::parse).ok()).collect();
    let converted: Vec<_> =
        histories.iter().map(|history| for_porcupine::<M>(history, op)).collect();
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for _ in 0..REPEATS {
        let own = millis(|| histories.iter().map(is_linearizable).collect::<Vec<_>>());
        let other = millis(|| {
            converted.iter().map(|one| porcupine_rs::check_operations(one)).collect::<Vec<_>>()
        });
        assert_eq!(own.1, other.1);
        ours.push(own.0);
        theirs.push(other.0);
    }
    let ours = Figure::of("slmem", ours);
    let theirs = Figure::of("porcupine-rs", theirs);
    let name = folder.file_name().unwrap().display();
    println!(
        "{name}, {} histories, in ms\n{ours}\n{theirs}  {:.1} ×",
        histories.len(),
        theirs.median / ours.median
    );
}

/// Each history is checked by a new process of this program, for its peak memory.
fn scale(model: &str) {
    let folder = tempfile::tempdir().unwrap();
    let mut seconds = [Vec::new(), Vec::new()];
    let mut peak = String::new();
    let files = [100_000, 1_000_000].map(|operations| {
        let file = folder.path().join(operations.to_string());
        text::save(&file, |out| simulate(model, 1, (8, operations), 1 << 40, 0.0).write(out))
            .unwrap();
        file
    });
    for index in [0, 1].repeat(3) {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        let (taken, output) = millis(|| child.arg("--only").arg(&files[index]).output().unwrap());
        assert!(output.status.success());
        seconds[index].push(taken / 1e3);
        peak = String::from_utf8_lossy(&output.stdout).trim().into();
    }
    let [small, large] = seconds;
    let small = Figure::of("100,000 operations", small);
    let large = Figure::of("1,000,000 operations", large);
    let ratio = large.median / small.median;
    println!(
        "{model}, 8 processes, read and checked, in s\n{small}\n{large}  {ratio:.1} ×, peak {peak}"
    );
}

fn main() {
    if let Some(file) = std::env::args().skip_while(|argument| argument != "--only").nth(1) {
        let history = text::load(file.as_ref(), History::parse).unwrap();
        assert!(is_linearizable(&history));
        println!("{} MiB", getrusage(UsageWho::RUSAGE_SELF).unwrap().max_rss() >> 10);
        std::process::exit(0);
    }
    let expected =
        PathBuf::from(std::env::var_os("SLMEM_EXPECTED").expect("SLMEM_EXPECTED is set"));
    compare::<Cas>(&expected.join("histories/porcupine-jepsen"), cas);
    compare::<Kv>(&expected.join("histories/porcupine-kv"), kv);
    compare::<Keyed>(&expected.join("jepsen-stores"), keyed);
    scale("snapshot");
    scale("counter");
}
