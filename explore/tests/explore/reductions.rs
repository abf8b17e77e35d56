//! No reduction changes a verdict, a progress guarantee or a game's value.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use slmem_explore::coin::flip;
use slmem_explore::game::{Goal, Players};
use slmem_explore::program::Program;
use slmem_explore::{Explorer, Reductions, Verdict};
use slmem_objects::types::{Register, RegisterOperation};
use slmem_objects::{Memory, Object, Result, Shared, Trail};

/// None, each alone, and all.
pub(crate) fn each_reduction() -> [Reductions; 4] {
    let mut all = [Reductions::NONE, Reductions::NONE, Reductions::NONE, Reductions::default()];
    all[1].confluence = true;
    all[2].dead_registers = true;
    all
}

#[test]
fn random_programs_keep_their_verdicts() {
    let snapshot = &["update 1", "update 2", "scan"][..];
    let counter = &["inc", "read"][..];
    let register = &["write 1", "write 2", "read"][..];
    let objects = [
        ("snapshot:collect", snapshot, 4),
        ("snapshot:double-collect", snapshot, 4),
        ("snapshot:afek", snapshot, 3),
        ("snapshot:flagged", snapshot, 3),
        ("snapshot:no-aba/atomic", snapshot, 3),
        ("snapshot:versioned", snapshot, 3),
        ("snapshot:direct+atomic", snapshot, 4),
        ("counter:collect", counter, 5),
        ("counter:general/atomic", counter, 4),
        ("aba:linearizable", register, 4),
        ("aba", register, 5),
        ("max:array", register, 5),
    ];
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut verdicts = Vec::new();
    let mut totals = [0; 4];
    for (spec, menu, length) in objects.repeat(8) {
        let mut parts = vec![Vec::new(); 3];
        for index in 0..length {
            let process = if index < 3 { index } else { random.random_range(0..3) };
            parts[process].push(*menu.choose(&mut random).unwrap());
        }
        let program: Program =
            parts.iter().map(|part| part.join(";")).collect::<Vec<_>>().join("|").parse().unwrap();
        let crashes = u32::from(random.random_bool(0.2));
        let found = each_reduction().map(|reductions| {
            let explorer = Explorer::of(&spec.parse().unwrap(), &program).unwrap();
            explorer.reductions(reductions).crashes(crashes).explore(&program).unwrap()
        });
        for (explored, total) in found.iter().zip(&mut totals) {
            assert_eq!(explored.verdict, found[0].verdict, "{spec}: {program}");
            *total += explored.states;
        }
        verdicts.push(found[0].verdict);
    }
    for verdict in [Verdict::Strong, Verdict::Linearizable, Verdict::NotLinearizable] {
        assert!(verdicts.contains(&verdict), "no program was {verdict}");
    }
    assert!(totals[1..].iter().all(|&total| total < totals[0]), "{totals:?}");
}

/// One line of a random game, whose processes each have one variable.
#[derive(Clone, Copy, Debug)]
enum Line {
    Read(usize),
    Write(usize),
    Flip,
    /// Goes to a line if the variable is 0.
    Jump(usize),
}

async fn interpret(memory: &mut impl Memory, lines: &[Line]) -> Result<u32> {
    let registers = Shared::<u32>::array("R", 4);
    let mut at = 0;
    let mut variable = 0;
    while let Some(&line) = lines.get(at) {
        memory.mark(Trail::default(), &(at, variable));
        at += 1;
        match line {
            Line::Read(register) => variable = registers[register].read(memory).await?.unwrap_or(0),
            Line::Write(register) => registers[register].write(memory, &(1 - variable)).await?,
            Line::Flip => variable = flip(memory, 2).await?,
            Line::Jump(to) => {
                variable = registers[0].read(memory).await?.unwrap_or(variable);
                at = if variable == 0 { to } else { at };
            }
        }
    }
    Ok(variable)
}

#[test]
fn random_games_keep_their_values() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut values = Vec::new();
    for round in 0..40 {
        let mut line = |_| match random.random_range(0..8) {
            0..2 => Line::Read(random.random_range(0..4)),
            2..5 => Line::Write(random.random_range(0..4)),
            5..7 => Line::Flip,
            _ => Line::Jump(random.random_range(0..5)),
        };
        let parts: [[Line; 4]; 3] = [(); 3].map(|()| std::array::from_fn(&mut line));
        let is_symmetric = round % 2 == 0;
        let mut symmetry = Reductions::NONE;
        symmetry.symmetry = true;
        let solve = |reductions| {
            let players = Players::new(3, async |memory| {
                let lines = &parts[if is_symmetric { 0 } else { memory.process() }];
                interpret(memory, lines).await
            });
            let players = players.reductions(reductions);
            let ones = || Goal::score(|all: &[u32]| all.iter().sum::<u32>() == 2);
            let solutions = [
                players.maximize(ones()),
                players.minimize(ones()),
                players.maximize(Goal::moves()),
                players.minimize(Goal::moves()),
            ];
            solutions.map(|solution| solution.unwrap().optimal.map(|optimal| optimal.to_string()))
        };
        let [none, others @ ..] = each_reduction();
        let wanted = solve(none);
        for reductions in others.into_iter().chain([symmetry]) {
            assert_eq!(solve(reductions), wanted, "{parts:?} under {reductions:?}");
        }
        values.extend(wanted);
    }
    values.sort();
    values.dedup();
    assert!(values.len() > 12 && values[0].is_none(), "{values:?}");
}

/// A register whose writer spoils a second one, which a read checks, but only after a
/// schedule that random ones do not find.
#[derive(Clone, Hash)]
struct Rare;

impl Object for Rare {
    type Operation = RegisterOperation<u8>;
    type Response = Option<u8>;

    async fn execute(
        &mut self,
        memory: &mut impl Memory,
        operation: &Self::Operation,
    ) -> Result<Option<u8>> {
        const ROUNDS: u8 = 24;
        let [value, ping, pong, spoiled] =
            ["value", "ping", "pong", "spoiled"].map(Shared::<u8>::new);
        let (own, other) = if memory.process() == 0 { (ping, pong) } else { (pong, ping) };
        let entry = memory.anchor();
        let mut in_step = true;
        for round in 0..ROUNDS {
            own.write(memory, &round).await?;
            in_step &= other.read(memory).await? == Some(round);
            memory.mark(entry, &(round, in_step));
        }
        match *operation {
            RegisterOperation::Write(new) => {
                if in_step {
                    spoiled.write(memory, &9).await?;
                }
                value.write(memory, &new).await.map(|()| None)
            }
            RegisterOperation::Read => {
                Ok(spoiled.read(memory).await?.or(value.read(memory).await?))
            }
        }
    }
}

#[test]
fn a_step_that_contradicts_a_reduction_is_not_missed() {
    let program = Program::of([[RegisterOperation::Write(1)], [RegisterOperation::Read]]);
    for reductions in each_reduction() {
        let explored = Explorer::new(Rare, Register(None)).reductions(reductions).explore(&program);
        assert_eq!(explored.unwrap().verdict, Verdict::NotLinearizable, "{reductions:?}");
    }
}
