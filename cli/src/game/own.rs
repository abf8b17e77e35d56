//! `game --command`: the best adversary of a user's own program.

use std::cmp::Ordering;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{ArgGroup, Args};
use serde_json::{Value, json};
use slmem_lab::explore::command::{
    Command, CommandLine, GameSetup, Implementation, NamedGoal, Role, Use,
};
use slmem_lab::game::{CommandGame, PlayedOn, Solution, Tally};
use slmem_lab::report::Page;
use slmem_lab::run::Testbed;
use slmem_lab::{Limits, text};

use super::options::{Options, page, solve};
use crate::exit::{Failure, Finding, Outcome};
use crate::explore::save_failure;
use crate::flags::OwnProgram;
use crate::output::{ProgressMeter, add_trust, say};

/// The most endings in the strategy that a report draws.
const BRANCHES: usize = 64;
/// How long the same game on atomic objects is solved for, as a comparison.
const COMPARISON_TIME: Duration = Duration::from_secs(10);

#[derive(Args)]
#[command(group = ArgGroup::new("objective").args(["maximize", "minimize"]).requires("command"))]
pub(super) struct OwnGame {
    #[command(flatten)]
    pub program: OwnProgram,
    /// How many processes run it
    #[arg(long, value_name = "N", requires = "command", value_parser = clap::value_parser!(u8).range(1..=16))]
    processes: Option<u8>,
    /// What each of them is given [default: null]
    #[arg(long, value_name = "JSON", requires = "command", allow_negative_numbers = true, value_parser = slmem_objects::json::parse)]
    input: Option<Value>,
    /// A goal that the program scores, or moves, for the adversary to make greatest
    #[arg(long, value_name = "GOAL")]
    maximize: Option<String>,
    /// The same, to make least
    #[arg(long, value_name = "GOAL")]
    minimize: Option<String>,
    /// Play the strategy for atomic objects on this implementation of them
    #[arg(long, value_name = "IMPL", requires = "command")]
    play_on: Option<String>,
    /// Write the decision process in Storm's explicit format
    #[arg(long, value_name = "FILE.drn", requires = "command")]
    export: Option<PathBuf>,
    /// If the program fails, save the schedule that leads to that, for `slmem run --schedule`
    #[arg(long, value_name = "FILE", requires = "command")]
    witness: Option<PathBuf>,
}

/// What was found.
struct Answer {
    setup: GameSetup,
    solution: Solution,
    on_atomic: Option<Solution>,
    objects: Option<PlayedOn>,
    tally: Tally,
}

impl OwnGame {
    fn setup(&self, line: CommandLine) -> Outcome<GameSetup> {
        let goal = (self.maximize.as_ref().map(NamedGoal::maximize))
            .or(self.minimize.as_ref().map(NamedGoal::minimize))
            .ok_or_else(|| Failure::input("give a goal, as --maximize GOAL or --minimize GOAL"))?;
        let processes =
            self.processes.ok_or_else(|| Failure::input("say how many --processes play"))?;
        let mut setup = GameSetup::new(line, processes.into(), goal);
        setup.input = self.input.clone().unwrap_or_default();
        setup.uses.clone_from(&self.program.uses);
        Ok(setup)
    }

    async fn solve(&self, setup: &GameSetup, limits: Limits) -> Outcome<(Command, Solution)> {
        let implementation = Implementation::Command(Role::new(None, setup.uses.clone())?);
        let setup = setup.clone();
        let solved = solve("states".into(), move |progress| setup.solve(limits, progress)).await?;
        solved.map_err(|failed| save_failure(failed, &implementation, self.witness.as_deref()))
    }

    pub(super) async fn run(&self, line: CommandLine, options: &Options) -> Outcome {
        let started = Instant::now();
        let setup = self.setup(line)?;
        let mut limits = options.limits();
        let objects = PlayedOn::new(&setup.uses, self.play_on.as_deref())?;
        let topology = options.machines.topology_with(Some(&setup.line))?;
        let (command, solution) = self.solve(&setup, limits).await?;
        if let Some(path) = &self.export {
            text::save(path, |file| solution.export(file))?;
        }
        let mut on_atomic = None;
        if !options.json || options.report.is_some() {
            limits.time = limits.time.saturating_sub(started.elapsed()).min(COMPARISON_TIME);
            let setup = setup.clone();
            on_atomic =
                solve("states".into(), move |progress| setup.solve_on_atomic(limits, progress))
                    .await??;
        }
        let mut answer = Answer { setup, solution, on_atomic, objects, tally: Tally::default() };
        if !options.json {
            for [label, value] in answer.computed() {
                say!("{label:<22} {value}");
            }
        }

        let Answer {
            setup: GameSetup { input, goal: objective, .. },
            solution,
            objects,
            tally,
            ..
        } = &mut answer;
        if let Some(objects) =
            objects.as_ref().filter(|_| options.trials > 0 && solution.upper.is_finite())
        {
            let testbed = Testbed::set_up(&topology, true).await?;
            let progress = ProgressMeter::new("trials", Some(options.trials.into()));
            let live = CommandGame { command: &command, input, objective, solution };
            *tally = live
                .play(&testbed, objects, options.trials, |done| progress.set(done.into()))
                .await?;
        }
        if options.json {
            say!("{}", answer.in_json());
        } else if options.trials > 0 {
            let [label, measured] = answer.measured();
            say!("{label:<22} {measured}");
        }
        if let Some(path) = &options.report {
            answer.page(&command)?.save(path)?;
        }
        Ok(if answer.solution.limit.is_some() { Finding::Undecided } else { Finding::Holds })
    }
}

fn list(uses: &[Use]) -> String {
    let named: Vec<_> = uses.iter().map(Use::to_string).collect();
    if named.is_empty() { "registers".into() } else { named.join(", ") }
}

impl Answer {
    fn computed(&self) -> Vec<[String; 2]> {
        let Solution { states, limit, .. } = &self.solution;
        let limit = limit.as_ref().map(|limit| format!(", when {limit}")).unwrap_or_default();
        let NamedGoal { goal, maximizes, .. } = &self.setup.goal;
        let title = format!(
            "{} {}",
            if *maximizes { "greatest" } else { "least" },
            text::excerpt(goal, 60)
        );
        let mut rows = vec![[title, self.solution.to_string()]];
        rows.extend(
            self.on_atomic.iter().map(|ideal| ["on atomic objects".into(), ideal.to_string()]),
        );
        rows.push(["states".into(), format!("{states}{limit}")]);
        rows.extend(self.solution.trust.words().map(|words| ["trusts".into(), words.into()]));
        rows
    }

    fn measured(&self) -> [String; 2] {
        let Tally { trials, unfinished, .. } = self.tally;
        let measured = match (self.tally.mean(), &self.objects) {
            (Some(mean), _) => {
                let mut text = format!("{mean:.3} in {}", text::counted(trials, "trial"));
                text.extend(
                    self.tally
                        .interval()
                        .map(|(low, high)| format!(", 95% interval {low:.3} to {high:.3}")),
                );
                text.extend((unfinished > 0).then(|| format!("; {unfinished} did not end")));
                text
            }
            (_, None) => "not played: no server has atomic objects. Try --play-on strong".into(),
            _ if self.solution.upper.is_infinite() => "not played: it may never end".into(),
            _ => "not played".into(),
        };
        ["mean over gRPC".into(), measured]
    }

    /// JSON has no infinity, so that is written as a number too large for a float.
    fn in_json(&self) -> String {
        let Solution { lower, upper, optimal, states, limit, .. } = &self.solution;
        let [lower, upper] = [lower, upper]
            .map(|bound| if bound.is_finite() { json!(bound).to_string() } else { "1e999".into() });
        let mut rest = json!({
            "optimal": optimal,
            "states": states,
            "limit": limit,
            "trials": self.tally.trials,
            "unfinished": self.tally.unfinished,
            "mean": self.tally.mean(),
            "interval": self.tally.interval(),
        });
        add_trust(&mut rest, self.solution.trust);
        format!(r#"{{"lower":{lower},"upper":{upper},{}"#, &rest.to_string()[1..])
    }

    /// What the adversary owes to the implementation of the objects.
    fn gain(&self) -> Option<String> {
        let real = &self.solution;
        let ideal = self.on_atomic.as_ref()?;
        Some(match real.compare(ideal)? {
            Ordering::Equal => "The best adversary gets the same on atomic objects, so it gains nothing from their implementation.".into(),
            Ordering::Less | Ordering::Greater => format!(
                "On atomic objects the best adversary gets {ideal}. Here it gets {real}, because it can leave an \
                 operation half done, watch a coin, and only then settle where that operation took effect, \
                 or keep it from ever ending. Look below for an operation that is open at a flip, \
                 and goes on differently in its branches."
            ),
        })
    }

    fn page(&self, command: &Command) -> Outcome<Page> {
        let GameSetup { line, processes, input, uses, .. } = &self.setup;
        let mut page = page(format!("The best adversary of {line}"));
        page.paragraph(&format!(
            "{}, with the input {}, on {}. The adversary picks which process \
             moves next, and sees a coin once it is flipped.",
            text::counted(processes, "process"),
            text::excerpt(input, 200),
            list(uses)
        ));
        let mut rows = self.computed();
        rows.push(self.measured());
        let played =
            self.objects.iter().filter(|objects| self.tally.trials > 0 && objects.uses() != uses);
        rows.extend(played.map(|objects| ["played on".into(), list(objects.uses())]));
        page.facts(&rows);
        if let Some(gain) = self.gain() {
            page.paragraph(&gain);
        }
        let mut tree = self.solution.adversary.tree(BRANCHES);
        command.narrate(input, &mut tree)?;
        page.heading("What the adversary does")
            .paragraph(
                "Time goes down, and the schedule branches at each of its first flips. Under each \
                 part is what the adversary then expects, and the choice that matters most to it.",
            )
            .tree(&tree, *processes);
        Ok(page)
    }
}
