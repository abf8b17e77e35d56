//! The lab as a Rust program uses it. Only its client processes are the binary.

use std::sync::{Arc, Mutex};

use slmem_lab::agent::Launcher;
use slmem_lab::experiment::Experiment;
use slmem_lab::run::{Planned, Run, Topology, Workload};
use slmem_lab::runner::{Observer, Phase, Runner};
use slmem_lab::{Error, Result, Verdict};

use crate::processes::{SLMEM, sh};

fn here() -> Topology {
    Topology::local(Launcher::slmem(SLMEM))
}

#[tokio::test]
async fn an_experiment_runs_in_one_call_and_on_any_thread() {
    let folder = tempfile::tempdir().unwrap();
    let text = "object = 'register'\nprocesses = 2\nops = 3\nscheduler = ['none', 'random']";
    let experiment: Experiment = text.parse().unwrap();
    let out = folder.path().to_owned();
    let running = tokio::spawn(async move { experiment.run(here(), &out).await });
    let results = running.await.unwrap().unwrap();

    assert_eq!(results.verdict(), Verdict::Linearizable);
    assert_eq!(results.0.iter().map(|run| run.operations).collect::<Vec<_>>(), [6, 6]);
    for file in [
        "results.csv",
        "report.html",
        "01-strong-n2/history.jsonl",
        "01-strong-n2/report.html",
        "02-strong-n2/schedule.txt",
    ] {
        assert!(folder.path().join(file).is_file(), "{file}");
    }
}

#[tokio::test]
async fn an_experiment_ends_with_an_error_at_a_run_whose_process_gives_up() {
    let folder = tempfile::tempdir().unwrap();
    // The write is beyond the register's bound, which no retry mends.
    let text = "object = 'max'\nimpl = 'array/4'\nprogram = 'write 9'\nseed = [1, 2]";
    let experiment: Experiment = text.parse().unwrap();
    let outcome = experiment.run(here(), folder.path()).await;
    assert!(matches!(outcome, Err(Error::Failed(_))), "{outcome:?}");
    assert!(folder.path().join("01-array_4-n1/history.jsonl").is_file());
    assert!(!folder.path().join("02-array_4-n1").exists());
}

#[tokio::test]
async fn a_runner_finds_the_violation_in_a_replay_and_reports_its_phases() {
    #[derive(Default)]
    struct Phases(Mutex<Vec<(Phase, Option<u64>)>>);
    impl Observer for Phases {
        fn begin(&self, phase: Phase, total: Option<u64>) -> Box<dyn Fn(u64) + Send + Sync> {
            self.0.lock().unwrap().push((phase, total));
            Box::new(|_| {})
        }
    }
    let phases = Arc::new(Phases::default());
    let mut runner = Runner::default();
    runner.observer = phases.clone();
    let testbed = runner.set_up(&here(), true).await.unwrap();

    let workload = Workload::Random { processes: 2, operations: 2 };
    let planned = Planned::free(Run::new("register".parse().unwrap(), workload));
    let run = runner.run(&testbed, &planned, None).await.unwrap();
    assert_eq!(run.verdict(), Ok(Verdict::Linearizable));
    assert_eq!(phases.0.lock().unwrap()[0], (Phase::Recording, Some(4)));

    let witness =
        include_str!("../../../explore/tests/schedules/0.1.1/snapshot-collect.witness.txt");
    let branches = runner.replay(&testbed, &witness.parse().unwrap(), None).await.unwrap();
    assert_eq!(branches[0].verdict(), Ok(Verdict::NotLinearizable));
}

#[tokio::test]
async fn a_refusal_names_its_flag_only_on_the_command_line() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("experiment.toml");
    let run = async |text: &str| -> Result<_> {
        text.parse::<Experiment>()?.run(here(), folder.path()).await
    };
    for (keys, wanted) in [
        ("program = 'read'\ncommand = 'true'", "run a command"),
        ("program = 'read; restart'", "need a scheduler"),
        ("program = 'read'\nimpl = 'command'", "this one has none"),
    ] {
        let error = run(&format!("object = 'max'\n{keys}")).await.unwrap_err().to_string();
        assert!(error.contains(wanted) && !error.contains("--"), "{error}");
    }

    std::fs::write(&file, "object = 'max'\nprogram = 'read'\ncommand = 'true'").unwrap();
    sh!("slmem run {}", file.display()).expect(2, "run a command: give --command CMD");
    sh!("slmem run --object max --program 'read; restart'").expect(2, "has --cut and --kill-every");
}
