//! Games written in Rust.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use slmem_explore::coin::flip;
use slmem_explore::game::{Goal, Named, Players, Solution};
use slmem_explore::schedule::Action;
use slmem_explore::{Limits, Reductions};
use slmem_objects::catalog::{AnyObject, Call};
use slmem_objects::{Memory, Result, Shared, Trail};

use crate::expected::rows;

fn object(name: &str, spec: &str, memory: &impl Memory) -> Named<AnyObject> {
    let spec: slmem_objects::catalog::Spec = spec.parse().unwrap();
    Named::new(name, spec.build(memory.processes()))
}

async fn sign(memory: &mut impl Memory) -> Result<i64> {
    Ok(2 * i64::from(flip(memory, 2).await?) - 1)
}

/// Aspnes and Herlihy's shared coin.
async fn walk(memory: &mut impl Memory, implementation: &str, size: i64) -> Result<Value> {
    let mut counter = object("count", &format!("counter:{implementation}"), memory);
    loop {
        memory.mark(Trail::default(), &counter);
        let step = sign(memory).await?;
        counter.call(memory, &Call::new("add", step)).await?;
        memory.mark(Trail::default(), &counter);
        let count = counter.call(memory, &Call::bare("read")).await?.as_i64().unwrap();
        if count.abs() >= size * memory.processes() as i64 {
            return Ok(u8::from(count > 0).into());
        }
    }
}

async fn vote(memory: &mut impl Memory, implementation: &str, size: i64) -> Result<Value> {
    let mut votes = object("votes", &format!("snapshot:{implementation}"), memory);
    let mut own = [0, 0];
    loop {
        memory.mark(Trail::default(), &(&votes, own));
        own = [own[0] + 1, own[1] + sign(memory).await?];
        votes.call(memory, &Call::new("update", json!(own))).await?;
        memory.mark(Trail::default(), &(&votes, own));
        let view = votes.call(memory, &Call::bare("scan")).await?;
        let total = |part: usize| {
            view.as_array().unwrap().iter().filter_map(|entry| entry[part].as_i64()).sum::<i64>()
        };
        if total(0) >= size {
            return Ok(u8::from(total(1) > 0).into());
        }
    }
}

async fn streak(memory: &mut impl Memory, implementation: &str, size: i64) -> Result<Value> {
    let mut seen = Vec::new();
    for round in 0..size {
        memory.mark(Trail::default(), &(round, &seen));
        let mut board = object(&round.to_string(), &format!("snapshot:{implementation}"), memory);
        if memory.process() == 2 {
            seen.push(board.call(memory, &Call::bare("scan")).await?[0].as_u64().unwrap_or(0));
            continue;
        }
        board.call(memory, &Call::new("update", 1)).await?;
        if memory.process() == 0 {
            seen.push(flip(memory, 2).await?.into());
        }
    }
    Ok(seen.into())
}

/// Answers a row of `odds.tsv`.
fn answer(row: &[&str], reductions: Reductions) -> Solution {
    let processes = row[1].parse().unwrap();
    let size = row[2].parse().unwrap();
    let players = Players::new(processes, async |memory| match row[0] {
        "walk" => walk(memory, row[3], size).await,
        "vote" => vote(memory, row[3], size).await,
        _ => streak(memory, row[3], size).await,
    });
    let (direction, goal) = row[4].split_once(' ').unwrap();
    let goal = match goal {
        "all-1" => Goal::score(|outputs: &[Value]| outputs.iter().all(|output| output == 1)),
        "disagree" => {
            Goal::score(|outputs: &[Value]| outputs.iter().any(|output| *output != outputs[0]))
        }
        "match" => Goal::score(|outputs: &[Value]| outputs[0] == outputs[2]),
        _ => Goal::moves(),
    };
    let players = players.reductions(reductions);
    if direction == "max" { players.maximize(goal) } else { players.minimize(goal) }.unwrap()
}

#[track_caller]
fn assert_exactly(solution: &Solution, fraction: &str) {
    let optimal = solution.optimal.as_ref().unwrap();
    assert_eq!(optimal.to_string(), fraction);
    assert!((solution.lower..=solution.upper).contains(&optimal.value()));
}

#[test]
fn the_odds_agree_with_an_independent_model() {
    for row in rows(include_str!("../expected/odds.tsv")) {
        let solution = answer(&row, Reductions::default());
        let wanted: f64 = row[5].parse().unwrap();
        assert!(
            (solution.lower - wanted).abs().max((solution.upper - wanted).abs()) < 1e-9,
            "{row:?}"
        );
        if !row[6].is_empty() {
            assert_exactly(&solution, row[6]);
        }
    }
}

/// The `consensus` model of the Quantitative Verification Benchmark Set.
#[test]
fn the_shared_coin_has_its_published_fractions() {
    for (processes, size, least, greatest) in [
        ("2", "16", "133143986177/274877906944", "4294967279/274877906880"),
        ("4", "2", "325/1024", "170112531/577765376"),
        ("4", "4", "852021/2097152", "45666330762076479/292595849630842880"),
    ] {
        for (question, fraction) in [("min all-1", least), ("max disagree", greatest)] {
            assert_exactly(
                &answer(&["walk", processes, size, "atomic", question], Reductions::default()),
                fraction,
            );
        }
    }
}

#[test]
fn alike_processes_merge_unless_the_score_tells_them_apart() {
    let row = ["walk", "3", "1", "atomic", "max disagree"];
    let merged = answer(&row, Reductions::default());
    let apart = answer(&row, Reductions::NONE);
    assert_eq!(merged.optimal, apart.optimal);
    assert!(merged.states * 4 < apart.states);

    let lopsided = |reductions| {
        let players =
            Players::new(3, async |memory| walk(memory, "atomic", 1).await).reductions(reductions);
        players
            .maximize(Goal::score(|outputs: &[Value]| outputs == [0, 1, 1]))
            .unwrap()
            .optimal
            .unwrap()
    };
    assert_eq!(lopsided(Reductions::default()), lopsided(Reductions::NONE));
}

/// Plays the shared coin against a strategy, with its own copy of the processes.
#[test]
fn a_strategy_can_be_followed_and_achieves_its_value() {
    let solution = answer(&["walk", "3", "1", "atomic", "max disagree"], Reductions::default());
    let mut random = ChaCha8Rng::seed_from_u64(7);
    let mut wins = 0;
    for _ in 0..4000 {
        let mut play = solution.adversary.play();
        let mut count = 0_i64;
        // For each process: what it is about to add, whether it is to read, and its output.
        let mut adding = [None; 3];
        let mut reading = [false; 3];
        let mut outputs = [None; 3];
        while let Some(next) = play.next_move() {
            let process = next.process;
            assert_eq!(outputs[process], None);
            if let Some(Action::Flip { .. }) = next.action() {
                assert!(adding[process].is_none() && !reading[process]);
                let side = random.random_range(0..2);
                assert_eq!(play.flipped(side).unwrap().process, process);
                adding[process] = Some(2 * i64::from(side) - 1);
            } else if let Some(step) = adding[process].take() {
                count += step;
                reading[process] = true;
            } else {
                assert!(std::mem::take(&mut reading[process]));
                outputs[process] = (count.abs() >= 3).then_some(count > 0);
                assert_eq!(next.result(), outputs[process].map(|output| u8::from(output).into()));
            }
        }
        assert!(play.is_over());
        wins += u32::from(outputs.iter().any(|output| *output != outputs[0]));
    }
    assert!((f64::from(wins) / 4000.0 - solution.lower).abs() < 0.03, "{wins} {}", solution.lower);
    let tree = solution.adversary.tree(4).to_string();
    assert!(
        tree.contains("coin shows 1:") && tree.contains("The adversary expects a score of"),
        "{tree}"
    );
}

#[test]
fn a_run_that_never_ends_scores_nothing_and_takes_infinitely_many_moves() {
    let waiting = Players::new(2, async |memory| {
        let flag = Shared::<()>::new("flag");
        if memory.process() == 0 {
            return flag.write(memory, &()).await;
        }
        while flag.read(memory).await?.is_none() {
            memory.mark(Trail::default(), &());
        }
        Ok(())
    });
    let stalling = waiting.minimize(Goal::score(|_| true)).unwrap();
    assert_exactly(&stalling, "0");
    assert!(!stalling.adversary.play().can_end());
    assert!(waiting.minimize(Goal::moves()).unwrap().adversary.play().can_end());
    assert_exactly(&waiting.maximize(Goal::score(|_| 0.1)).unwrap(), "1/10");
    assert_exactly(&waiting.minimize(Goal::moves()).unwrap(), "2");
    let endless = waiting.maximize(Goal::moves()).unwrap();
    assert_eq!((endless.lower, endless.optimal, endless.limit), (f64::INFINITY, None, None));
    assert!(
        waiting.maximize(Goal::score(|_| 1.5)).unwrap_err().to_string().contains("from 0 to 1")
    );
}

#[test]
fn a_process_that_takes_no_step_makes_no_move_and_scores_are_meant_as_written() {
    let idle = Players::new(2, async |_| Ok(()));
    assert_exactly(&idle.maximize(Goal::moves()).unwrap(), "0");
    assert_exactly(&idle.maximize(Goal::score(|_| 1.0 / 3.0)).unwrap(), "1/3");
    assert_exactly(&idle.minimize(Goal::score(|_| 0.123456789)).unwrap(), "123456789/1000000000");
}

#[test]
fn an_infinite_game_gets_sound_bounds() {
    let counting = |states| {
        let mut limits = Limits::default();
        limits.states = states;
        let players = Players::new(1, async |memory| {
            let mut flips = 1;
            while flip(memory, 2).await? == 0 {
                flips += 1;
            }
            Ok(flips)
        });
        players.limits(limits).maximize(Goal::score(|flips: &[u32]| flips[0] % 2 == 1)).unwrap()
    };
    let rough = counting(8);
    let fine = counting(u32::MAX);
    for solution in [&rough, &fine] {
        assert!(
            solution.lower < 2.0 / 3.0 && 2.0 / 3.0 < solution.upper && solution.optimal.is_none()
        );
    }
    assert!(rough.limit.unwrap().contains("8 states") && rough.upper - rough.lower < 0.2);
    assert!(fine.limit.is_none() && fine.upper - fine.lower < 1e-6 && fine.states < 1000);
}

/// Flips until tails, and scores 1 if there were at least so many heads.
fn streak_of(heads: u32) -> Solution {
    let players = Players::new(1, async |memory| {
        let mut count = 0;
        while flip(memory, 2).await? == 1 {
            count += 1;
        }
        Ok(count)
    });
    players.maximize(Goal::score(|counts: &[u32]| counts[0] >= heads)).unwrap()
}

#[test]
fn a_small_chance_is_shown_by_its_leading_digits_and_differs_from_none() {
    assert_eq!(streak_of(25).to_string(), "from 2.98e-8 to 2.99e-8");
    let never = streak_of(u32::MAX);
    assert!(never.lower == 0.0 && never.upper < 1e-30 && never.limit.is_none(), "{never}");
    assert!(never.to_string().starts_with("from 0 to ") && never.to_string().contains("e-"));
}

/// Process 1 waits with no mark, and so has ever new states.
#[test]
fn a_sure_win_is_exact_in_a_game_whose_states_have_no_end() {
    let players = Players::new(2, async |memory| {
        let stop = Shared::<()>::new("stop");
        if memory.process() == 0 {
            while flip(memory, 2).await? == 1 {
                memory.mark(Trail::default(), &());
            }
            return stop.write(memory, &()).await;
        }
        while stop.read(memory).await?.is_none() {}
        Ok(())
    });
    let mut limits = Limits::default();
    limits.states = 200;
    let players = players.limits(limits);
    let sure = players.maximize(Goal::score(|_| true)).unwrap();
    assert_exactly(&sure, "1");
    assert!(sure.limit.is_none() && sure.adversary.play().can_end());
}

#[test]
fn outputs_that_differ_in_the_sign_of_zero_are_scored_apart() {
    let players = Players::new(1, async |memory| Ok([0.0, -0.0][flip(memory, 2).await? as usize]));
    let negative = Goal::score(|outputs: &[f64]| outputs[0].is_sign_negative());
    assert_exactly(&players.maximize(negative).unwrap(), "1/2");
}

#[test]
fn no_slow_score_is_asked_for_after_the_time_limit() {
    let mut limits = Limits::default();
    limits.time = std::time::Duration::from_millis(200);
    let asked = std::cell::Cell::new(0);
    let slow = Goal::score(|_: &[u32]| {
        asked.set(asked.get() + 1);
        std::thread::sleep(limits.time);
        true
    });
    let players = Players::new(1, async |memory| flip(memory, 50).await).limits(limits);
    let solution = players.maximize(slow).unwrap();
    assert!(asked.get() <= 1 && solution.lower < 0.1 && solution.upper == 1.0);
    assert!(matches!(solution.reached, Some(slmem_explore::Limit::Time(_))));
}
