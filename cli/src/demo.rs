//! `demo`: why strong linearizability matters, in half a minute.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use slmem_lab::game::Game;
use slmem_lab::report::Page;
use slmem_lab::run::{Run, Testbed, Workload};
use slmem_lab::{Limits, Verdict};

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::Machines;
use crate::game::{self, Match};
use crate::judge::Judge;
use crate::output::say;
use crate::run::prepare;

const TRIALS: u32 = 60;
/// Each object, its processes, and how many operations each invokes.
const RUNS: [(&str, usize, u64); 2] = [("snapshot", 4, 100), ("counter:general", 3, 50)];
/// Each game, and a merely linearizable implementation of its object.
const GAMES: [(&str, &str); 3] =
    [("counter", "collect"), ("aba", "linearizable"), ("snapshot", "afek")];

const OPENING: &str = "\
A server offers only atomic registers. Client processes build objects on them,
and a proxy in between decides when each register step happens.

1. Do the objects work? The proxy delays steps at random and cuts links.
";

const RULES: &str = "
2. Is that enough? One process flips a fair coin after its own operation has
   returned. The proxy now plays the best possible adversary: it sees the coin,
   and schedules steps to make another process's read agree with it. With atomic
   objects no scheduler could do that more than half the time.
";

const MORAL: &str = "
Every one of these objects is linearizable, and no recorded history could tell
them apart. But a merely linearizable object lets the scheduler choose, after it
has seen the coin, where an overlapping operation took effect before it. So a
randomized algorithm that was proved correct on atomic objects can fail on them.
A strongly linearizable object never leaves that choice open.

See the trick step by step: slmem game snapshot --impl afek";

/// Show why strong linearizability matters, in half a minute
#[derive(Args)]
#[command(after_help = "Example:\n  slmem demo --out out")]
pub struct Demo {
    /// Write report.html and the histories to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    machines: Machines,
}

impl Demo {
    pub async fn run(self) -> Outcome {
        prepare(self.out.as_deref())?;
        let testbed = Testbed::set_up(&self.machines.topology()?, true).await?;
        let mut page = Page::new("The slmem demo", None);

        say!("{OPENING}");
        for (object, processes, operations) in RUNS {
            let mut run = Run::new(object.parse()?, Workload::Random { processes, operations });
            (run.faults.jitter, run.faults.cut, run.faults.seed) =
                (Duration::from_micros(200), 0.002, 1);
            let judge = Judge::default();
            let folder = self.out.as_ref().map(|out| out.join(run.spec.kind().name()));
            let judged =
                judge.judge(judge.record(&run, &testbed).await?, folder.as_deref()).await?;
            let (history, verdict) = (&judged.recording.history, judged.checked.verdict);
            say!(
                "   {object:<17} {processes} processes, {} operations: {verdict}",
                history.operations.len()
            );
            page.heading(&format!("{} under faults: {verdict}", run.spec))
                .history(history, &judged.checked);
            if judged.finding()? != Finding::Holds {
                say!("{}", crate::check::in_words(history, &judged.checked));
                return Ok(Finding::of(verdict, Verdict::Linearizable));
            }
        }

        say!("{RULES}\n   object    implementation    promise        exact chance   won over gRPC");
        let mut finding = Finding::Holds;
        for (name, weak) in GAMES {
            let game: Game = name.parse()?;
            let mut matches = Vec::new();
            for (implementation, chance) in [(weak, 1.0), ("strong", 0.5)] {
                let held = Match::play(
                    &testbed,
                    game,
                    game.spec(implementation)?,
                    TRIALS,
                    Limits::default(),
                );
                let held = held.await?.map_err(Failure::service)?;
                let (cells, bar) =
                    (held.cells(), "█".repeat((held.played.wins() * 12 / TRIALS) as usize));
                say!(
                    "   {name:<9} {implementation:<17} {:<14} {:<14} {:>10} {bar}",
                    cells[1],
                    cells[2],
                    cells[3]
                );
                if held.strategy.optimal.value() != chance {
                    finding = Finding::Violated;
                }
                matches.push(held);
            }
            page.heading(&format!("The {name} game"));
            game::rules(&game).lines().for_each(|line| _ = page.paragraph(line));
            page.table(&game::COLUMNS, &matches.iter().map(Match::cells).collect::<Vec<_>>());
            matches[0].draw(&mut page);
        }
        say!("{MORAL}");
        if let Some(path) = self.out.map(|folder| folder.join("report.html")) {
            page.save(&path)?;
            say!("The report is in {}", path.display());
        }
        Ok(finding)
    }
}
