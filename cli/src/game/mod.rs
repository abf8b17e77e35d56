//! `game`: the best adversary, computed and then played.

mod own;

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};
use slmem_lab::Limits;
use slmem_lab::game::{self, Played, Strategy};
use slmem_lab::report::Page;
use slmem_lab::run::Testbed;
use slmem_lab::text::counted;
use slmem_objects::catalog::{Promise, Spec};

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{Machines, SearchLimits};
use crate::output::{Progress, invocation, say};
use own::OwnGame;

pub const COLUMNS: [&str; 5] =
    ["implementation", "promise", "exact chance", "won over gRPC", "95% interval"];

/// Compute the best adversary of a coin-flipping game, and let it play
#[derive(Args)]
#[command(after_help = "Examples:
  slmem game snapshot
  slmem game aba --impl linearizable --trials 200
  slmem game --command 'python3 examples/walk.py' --processes 2 --input 2 \\
      --use counter=counter:atomic --maximize disagree --play-on strong")]
pub struct Game {
    /// counter, aba, snapshot, helping, max or retry
    #[arg(required_unless_present = "command", conflicts_with_all = ["command", "objective", "uses", "processes", "input", "play_on", "export"])]
    name: Option<game::Game>,
    /// One implementation, whose strategy is then shown. Without it, they are compared
    #[arg(long = "impl", value_name = "I", conflicts_with = "command")]
    implementation: Option<String>,
    /// How many games to play. With 0 the chance is only computed
    #[arg(long, value_name = "K", default_value_t = 200, value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    trials: u32,
    /// Write a page that draws the strategy
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    own: Box<OwnGame>,
    #[command(flatten)]
    limits: SearchLimits,
    /// Stop after this many states. A program of your own then gets bounds
    #[arg(long, value_name = "N", default_value_t = Limits::default().states)]
    max_states: u32,
    #[command(flatten)]
    machines: Machines,
}

/// One implementation against its best adversary.
pub struct Match {
    pub strategy: Strategy,
    pub played: Played,
}

impl Match {
    /// Computes the strategy and plays it, or names the limit that was reached.
    pub async fn play(
        testbed: &Testbed,
        game: game::Game,
        spec: Spec,
        trials: u32,
        limits: Limits,
    ) -> Outcome<Result<Self, String>> {
        let progress = Progress::new(format!("states of {spec}"), None);
        let solving = tokio::task::spawn_blocking(move || {
            game.solve(&spec, limits, move |states| progress.set(states))
        });
        let strategy = match solving.await.map_err(Failure::service)?? {
            Ok(strategy) => strategy,
            Err(limit) => return Ok(Err(limit)),
        };
        let mut played = Played::default();
        if !strategy.schedule.spec.is_ideal() && trials > 0 {
            let progress =
                Progress::new(format!("games on {}", strategy.schedule.spec), Some(trials.into()));
            played = game::play(testbed, &strategy, trials, |done| progress.set(done.into()))
                .await
                .map_err(Failure::service)?;
        }
        Ok(Ok(Self { strategy, played }))
    }

    pub fn cells(&self) -> Vec<String> {
        let (spec, played) = (&self.strategy.schedule.spec, self.played);
        let promise = match spec.promise() {
            Promise::Strong => "strong",
            Promise::Linearizable => "linearizable",
            Promise::Nothing => "nothing",
        };
        let (low, high) = played.interval();
        let (won, interval) = match played.trials() {
            0 => ("computed only".into(), String::new()),
            trials => (format!("{} of {trials}", played.wins()), format!("{low:.2} to {high:.2}")),
        };
        vec![
            spec.implementation(),
            promise.into(),
            self.strategy.optimal.to_string(),
            won,
            interval,
        ]
    }

    fn in_json(&self) -> Value {
        json!({
            "impl": self.strategy.schedule.spec.implementation(),
            "optimal": self.strategy.optimal.to_string(),
            "trials": self.played.trials(),
            "wins": self.played.wins(),
            "interval": (self.played.trials() > 0).then(|| self.played.interval()),
            "flips": self.played.flips,
            "won": self.played.won,
        })
    }

    pub fn draw(&self, page: &mut Page) {
        let (schedule, Played { flips, won, .. }) = (&self.strategy.schedule, self.played);
        let mut tree = schedule.tree.clone();
        for (coin, branch) in
            tree.branches.iter_mut().enumerate().filter(|(coin, _)| flips[*coin] > 0)
        {
            let games = counted(flips[coin], "such game");
            branch.remark += &format!(" Over gRPC it won {} of {games}.", won[coin]);
        }
        page.heading(&format!("The best adversary of {}", schedule.spec))
            .tree(&tree, schedule.program.0.len());
    }
}

pub fn rules(game: &game::Game) -> String {
    format!(
        "Program: {}\nThe adversary sees the coin c once it is flipped, and wins if {}.",
        game.program, game.goal
    )
}

fn page(title: String) -> Page {
    let mut page = Page::new(title, None);
    let faults = "none, but the adversary chooses every step";
    page.origin(Some(&invocation()), "none: the coins are real", faults);
    page
}

fn line(cells: &[impl AsRef<str>]) -> String {
    let [name, promise, exact, won, interval] =
        [0, 1, 2, 3, 4].map(|column| cells[column].as_ref());
    format!("  {name:<24}{promise:<14}{exact:<14}{won:<15}{interval}").trim_end().into()
}

impl Game {
    fn limits(&self) -> Limits {
        let mut limits = self.limits.limits();
        limits.states = self.max_states;
        limits
    }

    pub async fn run(self) -> Outcome {
        match (self.own.program.launch.line(), self.name) {
            (Some(line), _) => self.own.run(line, &self).await,
            (_, Some(game)) => self.built_in(game).await,
            _ => Err(Failure::input("name a game, or give --command")),
        }
    }

    async fn built_in(&self, game: game::Game) -> Outcome {
        let names =
            self.implementation.as_deref().map_or(game.implementations.to_vec(), |one| vec![one]);
        let specs = names.into_iter().map(|name| game.spec(name)).collect::<Result<Vec<_>, _>>()?;
        let testbed = Testbed::set_up(&self.machines.topology()?, true).await?;
        if !self.json {
            say!("{}\n\n{}", rules(&game), line(&COLUMNS));
        }
        let mut matches = Vec::new();
        for spec in specs {
            match Match::play(&testbed, game, spec.clone(), self.trials, self.limits()).await? {
                Ok(held) if self.json => matches.push(held),
                Ok(held) => {
                    say!("{}", line(&held.cells()));
                    matches.push(held);
                }
                Err(limit) if self.json => {
                    say!(
                        "{}",
                        json!({ "game": game.name, "optimal": null, "trials": 0, "wins": 0, "limit": limit })
                    );
                    return Ok(Finding::Undecided);
                }
                Err(limit) => {
                    say!("unknown for {spec}: {limit}");
                    return Ok(Finding::Undecided);
                }
            }
        }

        // A comparison is headed by its last and default implementation.
        let Some(last) = matches.last() else { return Ok(Finding::Holds) };
        if self.json {
            let mut object = last.in_json();
            (object["game"], object["implementations"]) =
                (game.name.into(), matches.iter().map(Match::in_json).collect());
            say!("{object}");
        } else if self.implementation.is_some() {
            say!("\n{}", last.strategy.schedule.tree.to_string().trim_end());
        }
        if let Some(path) = &self.report {
            let mut page = page(format!("The {} game", game.name));
            rules(&game).lines().for_each(|line| _ = page.paragraph(line));
            page.table(&COLUMNS, &matches.iter().map(Match::cells).collect::<Vec<_>>());
            matches.iter().for_each(|held| held.draw(&mut page));
            page.save(path)?;
        }
        Ok(Finding::Holds)
    }
}
