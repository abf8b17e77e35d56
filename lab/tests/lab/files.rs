use slmem_lab::experiment::Experiment;
use slmem_lab::text;
use slmem_proxy::Faults;

use crate::saved::as_saved;

#[test]
fn fault_and_experiment_files_read_alike_however_they_were_saved() {
    for faults in
        as_saved("cut = 0.5\n[[rule]]\ndo = \"hold\"\n", |text| Ok(text.parse::<Faults>()?))
    {
        assert_eq!((faults.cut, faults.rules.len()), (0.5, 1));
    }
    let sweep = "object = \"aba\"\nprocesses = [2, 3]\nops = 5\ndelay = [\"0ms\", \"1ms\"]\n";
    for experiment in as_saved(sweep, str::parse::<Experiment>) {
        assert_eq!(experiment.runs().unwrap().len(), 4);
    }
    assert!("jiter = \"1ms\"".parse::<Faults>().unwrap_err().message.contains("`jiter`"));
    let mistyped = format!("{sweep}[[timeline]]\ndo = \"kill\"\nproces = 1").parse::<Experiment>();
    assert!(mistyped.unwrap_err().to_string().contains("`proces`"));
}

#[test]
fn the_shipped_experiments_are_valid() {
    let folder =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/experiments")).unwrap();
    let loaded =
        folder.map(|file| text::load(&file.unwrap().path(), str::parse::<Experiment>).unwrap());
    assert!(loaded.count() >= 3);
}

#[test]
fn choosing_the_scheduled_runs_of_a_sweep_drops_the_faults_of_the_others() {
    let mut overrides = slmem_lab::experiment::Overrides::default();
    overrides.scheduler = Some(slmem_lab::experiment::Scheduling::Random);
    let jittered = "object = 'max'\nprocesses = 2\nops = 1\njitter = '1ms'\n";
    let swept = format!("{jittered}scheduler = ['none', 'pct']");
    let runs = Experiment::parse(&swept, &overrides).unwrap().runs().unwrap();
    assert!(runs.len() == 1 && runs[0].faults.jitter.is_zero());
    assert!(Experiment::parse(jittered, &overrides).unwrap_err().to_string().contains("`jitter`"));
}
