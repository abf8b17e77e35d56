//! `soak`: the durable stores under load and faults.

use std::fs;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use slmem_lab::Verdict;
use slmem_lab::soak::{self, Soaked, Target};
use slmem_lab::text::counted;

use crate::exit::{Failure, Finding, Outcome};
use crate::output::{ProgressMeter, say};

/// Kill and pause the disk and etcd stores under load, and check every history
#[derive(Args)]
#[command(after_help = "Examples:\n  slmem soak\n  slmem soak --kills 20 --etcd-faults 0")]
pub(crate) struct Soak {
    /// How many times to kill the disk server
    #[arg(long, value_name = "N", default_value_t = 1000)]
    kills: u64,
    /// How many faults an etcd cluster gets. Any but 0 needs etcd and etcdctl
    #[arg(long, value_name = "N", default_value_t = 100)]
    etcd_faults: u64,
    /// What the faults and the operations follow from
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Where to make a new folder for the stores, logs and histories
    #[arg(long, value_name = "DIR", default_value = "out")]
    out: PathBuf,
    /// The slmem binary whose servers to test [default: this one]
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Soak {
    pub(crate) async fn run(self) -> Outcome {
        if self.kills == 0 && self.etcd_faults == 0 {
            return Err(Failure::input("a soak needs at least one kill or one fault of etcd"));
        }
        // Better now than after a thousand kills.
        for (tool, ask) in [("etcd", "--version"), ("etcdctl", "version")] {
            if self.etcd_faults > 0 && std::process::Command::new(tool).arg(ask).output().is_err() {
                return Err(Failure::input(format!("install {tool}, or pass --etcd-faults 0")));
            }
        }
        let program = self.binary.clone().map_or_else(std::env::current_exe, Ok);
        let program = program.map_err(Failure::service)?;
        let folder = self.new_folder()?;

        let mut soaks = Vec::new();
        for (target, name, faults) in
            [(Target::Disk, "disk", self.kills), (Target::Etcd, "etcd", self.etcd_faults)]
        {
            if faults > 0 {
                let program = program.clone();
                let folder = folder.join(name);
                let soak = soak::Soak { program, target, faults, seed: self.seed, folder };
                let progress =
                    ProgressMeter::new(format!("faults of the {name} store"), Some(faults));
                let soaked = soak.run(|done| progress.set(done)).await;
                let soaked = soaked.map_err(|error| error.within(soak.folder.display()))?;
                drop(progress);
                if !self.json {
                    describe(name, &soaked, &soak);
                }
                soaks.push(soaked);
            }
        }

        let any = |verdict| soaks.iter().flat_map(|s| &s.histories).any(|h| h.verdict == verdict);
        let failed = any(Verdict::NotLinearizable) || soaks.iter().any(|s| s.failure.is_some());
        let (finding, word) = match (failed, any(Verdict::Unknown)) {
            (true, _) => (Finding::Violated, "failed"),
            (false, true) => (Finding::Undecided, "undecided"),
            (false, false) => (Finding::Holds, "passed"),
        };
        if self.json {
            say!("{}", json!({ "result": word, "seed": self.seed, "soaks": soaks }));
        } else {
            say!("{word}");
        }
        Ok(finding)
    }

    /// The first of `soak-1`, `soak-2` and so on that does not exist yet.
    fn new_folder(&self) -> Outcome<PathBuf> {
        let unusable = |cause| Failure::input(format!("{}: {cause}", self.out.display()));
        fs::create_dir_all(&self.out).map_err(unusable)?;
        let mut number = 1;
        loop {
            let folder = self.out.join(format!("soak-{number}"));
            match fs::create_dir(&folder) {
                Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => number += 1,
                made => return made.map(|()| folder).map_err(unusable),
            }
        }
    }
}

fn describe(name: &str, soaked: &Soaked, soak: &soak::Soak) {
    say!("{name}: {}, with seed {}", counted(soaked.faults, "fault"), soak.seed);
    if let Some(failure) = &soaked.failure {
        say!("  {failure}\n  the logs are in {}", soak.folder.display());
    }
    for history in &soaked.histories {
        say!(
            "  {}: {}, {}",
            history.file.display(),
            counted(history.operations, "operation"),
            history.verdict
        );
    }
}
