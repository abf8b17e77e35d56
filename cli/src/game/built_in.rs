//! `game NAME`: a built-in game, on each of its implementations.

use serde_json::{Value, json};
use slmem_lab::Limits;
use slmem_lab::explore::Limit;
use slmem_lab::game::{self, Played, Strategy};
use slmem_lab::report::Page;
use slmem_lab::run::Testbed;
use slmem_lab::text::counted;
use slmem_objects::catalog::{Promise, Spec};

use super::options::{Options, page, solve};
use crate::exit::{Failure, Finding, Outcome};
use crate::output::{ProgressMeter, say};

pub(crate) const COLUMNS: [&str; 5] =
    ["implementation", "promise", "exact chance", "won over gRPC", "95% interval"];

/// One implementation against its best adversary.
pub(crate) struct Match {
    pub strategy: Strategy,
    pub played: Played,
}

impl Match {
    /// Computes the strategy and plays it, or names the limit that was reached.
    pub(crate) async fn play(
        testbed: &Testbed,
        game: game::Game,
        spec: Spec,
        trials: u32,
        limits: Limits,
    ) -> Outcome<Result<Self, Limit>> {
        let solving = solve(format!("states of {spec}"), move |progress| {
            game.strategy(&spec, limits, progress)
        });
        let strategy = match solving.await?? {
            Ok(strategy) => strategy,
            Err(limit) => return Ok(Err(limit)),
        };
        let mut played = Played::default();
        if !strategy.schedule.spec.is_ideal() && trials > 0 {
            let progress = ProgressMeter::new(
                format!("games on {}", strategy.schedule.spec),
                Some(trials.into()),
            );
            played = game::play(testbed, &strategy, trials, |done| progress.set(done.into()))
                .await
                .map_err(Failure::service)?;
        }
        Ok(Ok(Self { strategy, played }))
    }

    pub(crate) fn cells(&self) -> Vec<String> {
        let spec = &self.strategy.schedule.spec;
        let played = self.played;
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

    pub(crate) fn draw(&self, page: &mut Page) {
        let schedule = &self.strategy.schedule;
        let Played { flips, won, .. } = self.played;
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

pub(crate) fn rules(game: &game::Game) -> String {
    format!(
        "Program: {}\nThe adversary sees the coin c once it is flipped, and wins if {}.",
        game.program, game.goal
    )
}

fn line(cells: &[impl AsRef<str>]) -> String {
    let [name, promise, exact, won, interval] =
        [0, 1, 2, 3, 4].map(|column| cells[column].as_ref());
    format!("  {name:<24}{promise:<14}{exact:<14}{won:<15}{interval}").trim_end().into()
}

pub(super) async fn run(
    game: game::Game,
    implementation: Option<&str>,
    options: &Options,
) -> Outcome {
    let names = implementation.map_or(game.implementations.to_vec(), |one| vec![one]);
    let specs = names.into_iter().map(|name| game.spec(name)).collect::<Result<Vec<_>, _>>()?;
    let testbed = Testbed::set_up(&options.machines.topology()?, true).await?;
    if !options.json {
        say!("{}\n\n{}", rules(&game), line(&COLUMNS));
    }
    let mut matches = Vec::new();
    for spec in specs {
        match Match::play(&testbed, game, spec.clone(), options.trials, options.limits()).await? {
            Ok(held) if options.json => matches.push(held),
            Ok(held) => {
                say!("{}", line(&held.cells()));
                matches.push(held);
            }
            Err(limit) if options.json => {
                say!(
                    "{}",
                    json!({ "game": game.name, "optimal": null, "trials": 0, "wins": 0, "limit": limit.to_string() })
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
    if options.json {
        let mut object = last.in_json();
        object["game"] = game.name.into();
        object["implementations"] = matches.iter().map(Match::in_json).collect();
        say!("{object}");
    } else if implementation.is_some() {
        say!("\n{}", last.strategy.schedule.tree.to_string().trim_end());
    }
    if let Some(path) = &options.report {
        let mut page = page(format!("The {} game", game.name));
        for line in rules(&game).lines() {
            page.paragraph(line);
        }
        page.table(&COLUMNS, &matches.iter().map(Match::cells).collect::<Vec<_>>());
        for held in &matches {
            held.draw(&mut page);
        }
        page.save(path)?;
    }
    Ok(Finding::Holds)
}
