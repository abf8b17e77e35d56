//! The programs in `examples/`, and the results that others have for them.

use std::fs;

use serde_json::{Value, json};

use crate::processes::{Daemon, sh};

pub(crate) fn python() -> String {
    std::env::var("SLMEM_PYTHON").expect("SLMEM_PYTHON is not set")
}

fn example(name: &str) -> String {
    format!("--command '{} examples/{name}.py'", python())
}

/// The flags of a game of `odds.tsv`.
fn game(
    program: &str,
    processes: &str,
    size: &str,
    implementation: &str,
    question: &str,
) -> String {
    let uses = match program {
        "walk" => format!("--use counter=counter:{implementation}"),
        "vote" => format!("--use votes=snapshot:{implementation}"),
        _ => {
            let used = |round| format!("--use round{round}=snapshot:{implementation}");
            (0..size.parse().unwrap()).map(used).collect::<Vec<_>>().join(" ")
        }
    };
    let (direction, goal) = question.split_once(' ').unwrap();
    format!(
        "{} --processes {processes} --input {size} {uses} --{direction}imize {goal} --json",
        example(program)
    )
}

#[test]
#[ignore = "needs SLMEM_PYTHON, a Python with the package"]
fn the_snapshots_are_wrong_then_linearizable_then_strong() {
    let folder = tempfile::tempdir().unwrap();
    let witness = folder.path().join("witness").display().to_string();
    let explore = format!(
        "slmem explore --object snapshot --program 'update 1 | update 1 | scan' --json --witness {witness}"
    );
    for (name, verdict, code) in
        [("collect", "not-linearizable", 1), ("double_collect", "linearizable", 0)]
    {
        let command = example(&format!("snapshot_{name}"));
        assert_eq!(sh!("{explore} {command}").json(1)["verdict"], verdict);
        assert_eq!(
            sh!("slmem run --schedule {witness} {command} --json").json(code)["verdict"],
            verdict
        );
    }
    let strong = example("snapshot_strong");
    assert_eq!(sh!("{explore} {strong} --use published=aba:atomic").json(0)["verdict"], "strong");
    let faults = "--jitter 1ms --cut 0.01 --kill-every 100ms";
    sh!("slmem run --object snapshot {strong} --use published=aba --processes 3 --ops 20 {faults}")
        .expect(0, "linearizable: 60 operations");
}

#[test]
#[ignore = "needs SLMEM_PYTHON, a Python with the package"]
fn the_leaderboard_is_explored_run_and_checked_by_its_own_type() {
    let folder = tempfile::tempdir().unwrap();
    let command = example("leaderboard");
    let own = format!("--object own {command}");
    let out = folder.path().display();
    let every = sh!("slmem explore {own} --use scores=snapshot:atomic --every-program 'submit 1; submit 3 | submit 2; leader' --json").json(0);
    assert_eq!((&every["verdict"], &every["progress"]), (&json!("strong"), &json!("wait-free")));
    sh!(
        "slmem explore {own} --use scores=snapshot:collect --program 'submit 2 | submit 1 | leader'"
    )
    .expect(1, "not-linearizable");
    sh!("slmem run {own} --use scores=snapshot --program 'submit 1; leader | submit 2; leader' --out {out}")
        .expect(0, "linearizable");
    sh!("slmem check {out}/history.jsonl {command}").expect(0, "linearizable");
}

#[test]
#[ignore = "needs Go"]
fn the_go_max_register_is_explored_and_run() {
    let folder = tempfile::tempdir().unwrap();
    let built = folder.path().join("max_register").display().to_string();
    sh!("go build -o {built} examples/max_register/main.go").expect(0, "");
    sh!("slmem explore --object max --command {built} --program 'write 1 | write 2 | read'")
        .expect(1, "but not strongly");
    sh!("slmem run --object max --command {built} --processes 3 --ops 10 --cut 0.01")
        .expect(0, "linearizable");
}

/// `odds.tsv` is from an independent model. The last rows are the fractions that the
/// Quantitative Verification Benchmark Set publishes for its `consensus`.
#[test]
#[ignore = "needs SLMEM_PYTHON, a Python with the package"]
fn the_games_have_the_known_values() {
    let known = include_str!("../../../explore/tests/expected/odds.tsv").to_owned()
        + "walk\t2\t16\tatomic\tmin all-1\t\t133143986177/274877906944\n\
           walk\t2\t16\tatomic\tmax disagree\t\t4294967279/274877906880\n\
           walk\t4\t2\tatomic\tmax disagree\t\t170112531/577765376\n\
           walk\t4\t4\tatomic\tmin all-1\t\t852021/2097152\n\
           walk\t4\t4\tatomic\tmax disagree\t\t45666330762076479/292595849630842880";
    let rows: Vec<Vec<_>> = known.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    assert_eq!(rows.len(), 33);
    for row in rows {
        let solved =
            sh!("slmem game {} --trials 0", game(row[0], row[1], row[2], row[3], row[4])).json(0);
        assert!(row[6].is_empty() || solved["optimal"] == row[6], "{row:?}: {solved}");
        if let Ok(value) = row[5].parse::<f64>() {
            let is_near = |bound: &Value| (bound.as_f64().unwrap() - value).abs() < 1e-9;
            assert!(is_near(&solved["lower"]) && is_near(&solved["upper"]), "{row:?}: {solved}");
        }
    }
}

/// Of 60 trials at a chance of 1/4, none or more than 36 are won once in 30 million.
#[test]
#[ignore = "needs SLMEM_PYTHON, a Python with the package"]
fn streak_is_always_won_on_the_double_collect_and_as_on_atomic_on_strong() {
    let streak = |implementation| game("streak", "3", "2", implementation, "max match");
    assert_eq!(sh!("slmem game {} --trials 15", streak("double-collect")).json(0)["mean"], 1.0);
    let strong = sh!("slmem game {} --trials 60 --play-on strong", streak("atomic")).json(0);
    assert!((0.01..=0.6).contains(&strong["mean"].as_f64().unwrap()), "{strong}");
}

#[test]
#[ignore = "needs SLMEM_PYTHON, a Python with the package"]
fn consensus_is_safe_up_to_round_8_and_decides_across_workers() {
    let consensus = |proposals: &[u8], rounds: u8| {
        let input = json!({ "proposals": proposals, "rounds": rounds });
        format!(
            "--processes {} --input '{input}' --use race=snapshot:atomic --json",
            proposals.len()
        )
    };
    let command = example("consensus");
    for flags in [consensus(&[0, 1], 8), consensus(&[1, 1], 8), consensus(&[0, 1, 1], 3)] {
        assert_eq!(sh!("slmem game {command} {flags} --maximize unsafe").json(0)["optimal"], "0");
    }

    // A lead of one round is not enough.
    let folder = tempfile::tempdir().unwrap();
    let source = include_str!("../../../examples/consensus.py").replace("round - 2", "round - 1");
    fs::write(folder.path().join("hasty.py"), source).unwrap();
    let hasty = format!("--command '{} {}/hasty.py'", python(), folder.path().display());
    assert_eq!(
        sh!("slmem game {hasty} {} --maximize unsafe", consensus(&[0, 1], 8)).json(0)["optimal"],
        "1/2"
    );

    let workers = [(); 2].map(|()| Daemon::start(&format!("slmem worker {command}")));
    let play =
        format!("--play-on strong --trials 3 --worker {},{}", workers[0].url, workers[1].url);
    let safe =
        sh!("slmem game {command} {} --maximize unsafe {play}", consensus(&[0, 1], 8)).json(0);
    assert_eq!((&safe["mean"], &safe["unfinished"]), (&json!(0.0), &json!(0)));
    let hindered =
        sh!("slmem game {command} {} --minimize decided {play}", consensus(&[0, 1], 8)).json(0);
    assert!(
        hindered["lower"].as_f64() > Some(0.9) && hindered["mean"].as_f64() > Some(0.0),
        "{hindered}"
    );
}

#[test]
#[ignore = "needs SLMEM_PYTHON, a Python with the package and stormpy"]
fn storm_confirms_the_values_of_exported_games() {
    const STORM: &str = "
import stormpy, sys
for path, question in zip(sys.argv[1::2], sys.argv[2::2]):
    model = stormpy.build_model_from_drn[stormpy.Rational](path)
    found = stormpy.model_checking(model, stormpy.parse_properties(question)[0])
    print('value', float(found[model.initial_states[0]].value))";
    let folder = tempfile::tempdir().unwrap();
    let mut storm = std::process::Command::new(python());
    let mut ours = Vec::new();
    storm.args(["-c", STORM]);
    for (flags, question) in [
        (game("walk", "3", "2", "atomic", "min all-1"), r#"Pmin=? [F "goal"]"#),
        (game("walk", "2", "4", "atomic", "max disagree"), r#"Pmax=? [F "goal"]"#),
        (game("walk", "3", "2", "atomic", "max moves"), r#"Rmax=? [F "done"]"#),
        (game("vote", "2", "3", "double-collect", "min moves"), r#"Rmin=? [F "done"]"#),
        (game("streak", "3", "2", "double-collect", "max match"), r#"Pmax=? [F "goal"]"#),
    ] {
        let path = folder.path().join(format!("{}.drn", ours.len()));
        let solved = sh!("slmem game {flags} --trials 0 --export {}", path.display()).json(0);
        ours.push(solved["lower"].as_f64().unwrap());
        storm.arg(path).arg(question);
    }
    let printed = crate::processes::Ended::of(&mut storm).expect(0, "").out;
    let theirs =
        printed.lines().filter_map(|line| line.strip_prefix("value ")?.parse::<f64>().ok());
    let errors: Vec<_> =
        theirs.zip(&ours).map(|(theirs, ours)| (theirs / ours - 1.0).abs()).collect();
    assert!(errors.len() == 5 && errors.iter().all(|&error| error < 1e-12), "{ours:?}: {printed}");
}
