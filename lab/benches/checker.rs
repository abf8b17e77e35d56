//! The checker beside porcupine-rs, and on a million operations.
//!
//! Arguments choose among its parts: `peers`, `snapshot`, `counter`, `queue` and `stack`. A number
//! among them takes the place of the million.
//!
//! For `peers`, `SLMEM_EXPECTED` names the folder that holds `histories/` and `jepsen-stores/`.
//! Parsing is left out of the comparison. porcupine-rs gets its operations ready-made, and slmem's time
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
use simulation::{for_porcupine, simulate, swap_removals};
use slmem_lab::bench::Figure;
use slmem_lab::check::{Options, check};
use slmem_lab::history::{History, Operation};
use slmem_lab::{Verdict, text};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const REPEATS: usize = 5;
const PARTS: [&str; 5] = ["peers", "snapshot", "counter", "queue", "stack"];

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

/// Simulated histories of one kind.
struct Series {
    model: &'static str,
    processes: usize,
    /// Whether two removals, three quarters of the way through, have each other's results.
    is_broken: bool,
}

impl Series {
    fn valid(model: &'static str, processes: usize) -> Self {
        Self { model, processes, is_broken: false }
    }

    fn save(&self, operations: usize, file: &Path) {
        let mut history = simulate(self.model, 1, (self.processes, operations), 1 << 40, 0.0);
        if self.is_broken {
            swap_removals(&mut history, operations / 4 * 3);
        }
        text::save(file, |out| history.write(out)).unwrap();
    }

    /// Prints the times for so many operations and for a tenth of them, and gives the former.
    /// Each history is checked by a new process of this program, for its peak memory.
    fn scale(&self, operations: usize) -> f64 {
        let folder = tempfile::tempdir().unwrap();
        let sizes = [operations / 10, operations];
        let files = sizes.map(|size| folder.path().join(size.to_string()));
        for (size, file) in sizes.iter().zip(&files) {
            self.save(*size, file);
        }
        let wanted = if self.is_broken { Verdict::NotLinearizable } else { Verdict::Linearizable };
        let mut seconds = [Vec::new(), Vec::new()];
        let mut peak = String::new();
        for index in [0, 1].repeat(3) {
            let mut child = std::process::Command::new(std::env::current_exe().unwrap());
            let (taken, output) =
                millis(|| child.arg("--only").arg(&files[index]).output().unwrap());
            let said = String::from_utf8_lossy(&output.stdout);
            let (verdict, memory) = said.trim().split_once(' ').unwrap();
            assert_eq!(verdict, wanted.to_string());
            seconds[index].push(taken / 1e3);
            peak = memory.into();
        }
        let [small, large] = [0, 1].map(|index| {
            Figure::of(&format!("{} operations", sizes[index]), seconds[index].clone())
        });
        let Self { model, processes, .. } = self;
        let ratio = large.median / small.median;
        println!("{model}, {processes} processes, {wanted}, read and checked, in s");
        println!("{small}\n{large}  {ratio:.1} ×, peak {peak}");
        large.median
    }
}

fn main() {
    if let Some(file) = std::env::args().skip_while(|argument| argument != "--only").nth(1) {
        let history = text::load(file.as_ref(), History::parse).unwrap();
        let verdict = check(&history, &Options::default()).unwrap().verdict;
        println!("{verdict} {} MiB", getrusage(UsageWho::RUSAGE_SELF).unwrap().max_rss() >> 10);
        std::process::exit(0);
    }
    let arguments = || std::env::args().skip(1).filter(|argument| !argument.starts_with('-'));
    let operations = arguments().find_map(|word| word.parse().ok()).unwrap_or(1_000_000);
    let parts: Vec<_> = arguments().filter(|word| word.parse::<usize>().is_err()).collect();
    assert!(parts.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {PARTS:?}");
    let wants = |part: &str| parts.is_empty() || parts.iter().any(|chosen| chosen == part);

    if wants("peers") {
        let expected =
            PathBuf::from(std::env::var_os("SLMEM_EXPECTED").expect("SLMEM_EXPECTED is set"));
        compare::<Cas>(&expected.join("histories/porcupine-jepsen"), cas);
        compare::<Kv>(&expected.join("histories/porcupine-kv"), kv);
        compare::<Keyed>(&expected.join("jepsen-stores"), keyed);
    }
    if wants("counter") {
        Series::valid("counter", 8).scale(operations);
    }
    // The collections are measured against the snapshot, in the same run.
    if wants("snapshot") || wants("queue") || wants("stack") {
        let snapshot = Series::valid("snapshot", 8).scale(operations);
        for model in ["queue", "stack"].into_iter().filter(|model| wants(model)) {
            for is_broken in [false, true] {
                let seconds = Series { model, processes: 64, is_broken }.scale(operations);
                println!("  {:.2} × the snapshot's time", seconds / snapshot);
            }
        }
    }
}
