//! The reader of schedules, on random files. `SLMEM_CASES` sets how many.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use slmem_explore::command::Role;
use slmem_explore::program::{Item, Program};
use slmem_explore::schedule::{Action, Move, Schedule, Tree};
use slmem_objects::catalog::Call;

/// Pieces of text that mean something in some part of a schedule.
const PIECES: &[&str] = &[
    "R/0",
    "x",
    "7",
    "-",
    " ",
    "\t",
    "\n",
    "\r",
    "\"",
    "\\",
    "=>",
    "=",
    ">",
    "#",
    "|",
    ";",
    "[",
    "]",
    "{",
    "}",
    ",",
    ":",
    "/",
    "+",
    "é",
    "\u{85}",
    "\u{2028}",
    "\0",
    "null",
    "branch",
    "flip",
    " of ",
    "use",
    "then",
    "atomic",
    "1e999",
    "99999999999999999999",
];

/// A generator for each case, from its number.
fn cases() -> impl Iterator<Item = ChaCha8Rng> {
    let count = std::env::var("SLMEM_CASES").map_or(2000, |count| count.parse().unwrap());
    (0..count).map(ChaCha8Rng::seed_from_u64)
}

fn several<T>(random: &mut ChaCha8Rng, most: usize, one: impl Fn(&mut ChaCha8Rng) -> T) -> Vec<T> {
    (0..random.random_range(0..=most)).map(|_| one(random)).collect()
}

fn text(random: &mut ChaCha8Rng) -> String {
    several(random, 4, |random| *PIECES.choose(random).unwrap()).concat()
}

fn value(random: &mut ChaCha8Rng) -> Value {
    match random.random_range(0..6) {
        0 => random.random::<i64>().into(),
        1 => random.random::<f64>().into(),
        2 => json!([value(random), null, true]),
        3 => json!({ text(random): value(random) }),
        _ => text(random).into(),
    }
}

fn action(random: &mut ChaCha8Rng) -> Action {
    let sides = random.random_range(1..=1024);
    let shows = random.random_bool(0.5).then(|| random.random_range(0..sides));
    let plain = [Action::Atomic, Action::Local, Action::Deliver, Action::Cut, Action::Crash];
    match random.random_range(0..4) {
        0 => Action::Read(text(random).into()),
        1 => Action::Write(text(random).into()),
        2 => Action::Flip { sides, shows },
        _ => plain.choose(random).unwrap().clone(),
    }
}

fn part(random: &mut ChaCha8Rng, processes: usize) -> Tree {
    let mut tree = Tree::of(several(random, 5, |random| {
        let mut one = Move::new(
            random.random_range(0..processes),
            &action(random),
            Call::new("f", value(random)),
        );
        one.invokes = random.random();
        one.returns = random.random_bool(0.4).then(|| value(random).to_string());
        one
    }));
    tree.title = text(random);
    tree.remark = text(random);
    tree
}

fn schedule(random: &mut ChaCha8Rng) -> Schedule {
    let is_command = random.random();
    let item = |random: &mut ChaCha8Rng| match random.random_range(0..7) {
        0 => Item::Flip,
        1 => Item::Cut,
        2 => Item::Restart,
        3 if is_command => {
            Item::Call(Call::bare(*["flip", "cut", "restart"].choose(random).unwrap()))
        }
        4 => Item::Call(Call::bare("scan")),
        _ => Item::Call(Call::new("update", value(random))),
    };
    let processes = random.random_range(1..=3);
    let program = Program((0..processes).map(|_| several(random, 3, item)).collect());
    let mut tree = part(random, processes);
    tree.branches = several(random, 2, |random| part(random, processes));
    if is_command {
        let uses = ["a=max:array", "b=counter"].map(|used| used.parse().unwrap());
        let role = Role::new(None, uses[..random.random_range(0..=2)].to_vec()).unwrap();
        return Schedule::of_command(role, program, tree);
    }
    let spec = ["snapshot", "snapshot:afek", "snapshot:strong+atomic/atomic"].choose(random);
    Schedule::new(spec.unwrap().parse().unwrap(), program, tree)
}

/// A schedule without what its file has only as comments.
fn gist(schedule: &Schedule) -> Schedule {
    let bare = |tree: &Tree| {
        let bare_move = |one: &Move| {
            let mut bare = Move::new(one.process, &one.action().unwrap_or(Action::Local), "");
            bare.step.clone_from(&one.step);
            bare.returns.clone_from(&one.returns);
            bare
        };
        Tree::of(tree.moves.iter().map(bare_move).collect())
    };
    let mut gist = schedule.clone();
    gist.tree = bare(&schedule.tree);
    gist.tree.branches = schedule.tree.branches.iter().map(bare).collect();
    gist
}

#[test]
fn what_is_written_reads_back() {
    for mut random in cases() {
        let written = schedule(&mut random);
        let text = written.to_string();
        assert_eq!(text.parse(), Ok(gist(&written)), "{text}");
    }
}

#[test]
fn changed_bytes_give_an_error_or_a_schedule_that_can_be_written_again() {
    let mut accepted = 0;
    let mut refused = 0;
    for mut random in cases() {
        let mut bytes = schedule(&mut random).to_string().into_bytes();
        for _ in 0..random.random_range(1..=3) {
            let start = random.random_range(0..=bytes.len());
            let end = bytes.len().min(start + random.random_range(0..4));
            let new = if random.random() {
                text(&mut random).into_bytes()
            } else {
                vec![random.random()]
            };
            bytes.splice(start..end, new);
        }
        let text = String::from_utf8_lossy(&bytes);
        let Ok(read) = text.parse::<Schedule>() else {
            refused += 1;
            continue;
        };
        accepted += 1;
        assert!(read.tree.paths().concat().iter().all(|one| one.process < read.program.0.len()));
        assert_eq!(read.to_string().parse(), Ok(read), "{text}");
    }
    assert!(accepted > 0 && refused > 0, "{accepted} accepted, and {refused} refused");
}
