//! `game --command`: the best adversary of a user's own program.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args};
use serde_json::{Value, json};
use slmem_lab::explore::command::{Command, CommandLine, Objective, Use};
use slmem_lab::game::{CommandGame, PlayedOn, Solution, Tally};
use slmem_lab::report::Page;
use slmem_lab::run::Testbed;
use slmem_lab::{Limits, text};
use slmem_objects::catalog::Spec;

use super::Game;
use crate::exit::{Failure, Finding, Outcome};
use crate::flags::OwnProgram;
use crate::output::{Progress, add_trust, say};

/// The most endings in the strategy that a report draws.
const BRANCHES: usize = 64;
/// How long the same game on atomic objects is solved for, as a comparison.
const COMPARISON_TIME: Duration = Duration::from_secs(10);

#[derive(Args)]
#[command(group = ArgGroup::new("objective").args(["maximize", "minimize"]).requires("command"))]
pub struct OwnGame {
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
}

/// What is asked.
#[derive(Clone)]
struct Question {
    line: CommandLine,
    processes: usize,
    input: Value,
    uses: Vec<Use>,
    objective: Objective,
}

impl Question {
    async fn solve(&self, limits: Limits) -> Outcome<(Command, Solution)> {
        let (Self { line, processes, input, uses, objective }, progress) =
            (self.clone(), Progress::new("states", None));
        let solving = tokio::task::spawn_blocking(move || {
            let command = Command::start(&line, processes, &uses)?;
            let solved =
                command.solve(&input, &objective, limits, move |states| progress.set(states));
            solved.map(|solution| (command, solution))
        });
        Ok(solving.await.map_err(Failure::service)??)
    }

    /// The same game on atomic objects, if that is another, and is solved soon. Numbers
    /// of moves would not be comparable.
    async fn solve_on_atomic(&self, mut limits: Limits) -> Outcome<Option<Solution>> {
        let mut ideal = self.clone();
        for used in &mut ideal.uses {
            used.spec = Spec::new(used.spec.kind(), Some("atomic"))?;
        }
        if ideal.uses == self.uses || self.objective.counts_moves() {
            return Ok(None);
        }
        limits.time = limits.time.min(COMPARISON_TIME);
        Ok(Some(ideal.solve(limits).await?.1).filter(|solution| solution.limit.is_none()))
    }

    /// Such as "greatest disagree".
    fn title(&self) -> String {
        let Objective { goal, maximizes, .. } = &self.objective;
        format!("{} {}", if *maximizes { "greatest" } else { "least" }, text::excerpt(goal, 60))
    }
}

/// What was found.
struct Answer {
    question: Question,
    solution: Solution,
    on_atomic: Option<Solution>,
    objects: Option<PlayedOn>,
    tally: Tally,
}

impl OwnGame {
    fn question(&self, line: CommandLine) -> Outcome<Question> {
        let objective = (self.maximize.as_ref().map(Objective::maximize))
            .or(self.minimize.as_ref().map(Objective::minimize))
            .ok_or_else(|| Failure::input("give a goal, as --maximize GOAL or --minimize GOAL"))?;
        let processes =
            self.processes.ok_or_else(|| Failure::input("say how many --processes play"))?;
        let (input, uses) = (self.input.clone().unwrap_or_default(), self.program.uses.clone());
        Ok(Question { line, processes: processes.into(), input, uses, objective })
    }

    pub async fn run(&self, line: CommandLine, game: &Game) -> Outcome {
        let (question, limits) = (self.question(line)?, game.limits());
        let objects = PlayedOn::new(&question.uses, self.play_on.as_deref())?;
        let topology = game.machines.topology_with(Some(&question.line))?;
        let (command, solution) = question.solve(limits).await?;
        if let Some(path) = &self.export {
            text::save(path, |file| solution.export(file))?;
        }
        let is_read = !game.json || game.report.is_some();
        let on_atomic = if is_read { question.solve_on_atomic(limits).await? } else { None };
        let mut answer = Answer { question, solution, on_atomic, objects, tally: Tally::default() };
        if !game.json {
            answer.computed().iter().for_each(|row| say!("{:<22} {}", row[0], row[1]));
        }

        let Answer {
            question: Question { input, objective, .. }, solution, objects, tally, ..
        } = &mut answer;
        if let Some(objects) =
            objects.as_ref().filter(|_| game.trials > 0 && solution.upper.is_finite())
        {
            let testbed = Testbed::set_up(&topology, true).await?;
            let progress = Progress::new("trials", Some(game.trials.into()));
            let live = CommandGame { command: &command, input, objective, solution };
            *tally =
                live.play(&testbed, objects, game.trials, |done| progress.set(done.into())).await?;
        }
        if game.json {
            say!("{}", answer.in_json());
        } else if game.trials > 0 {
            let [label, measured] = answer.measured();
            say!("{label:<22} {measured}");
        }
        if let Some(path) = &game.report {
            answer.page(&command)?.save(path)?;
        }
        Ok(if answer.solution.limit.is_some() { Finding::Undecided } else { Finding::Holds })
    }
}

/// A number to six decimals, without trailing zeros.
fn decimal(number: f64, round: fn(f64) -> f64) -> String {
    if number.is_finite() { (round(number * 1e6) / 1e6).to_string() } else { "infinite".into() }
}

/// A game's value: exact, or its bounds, which are rounded outwards.
fn value(solution: &Solution) -> String {
    let (lower, upper) = (decimal(solution.lower, f64::floor), decimal(solution.upper, f64::ceil));
    match &solution.optimal {
        Some(exact) if exact.value().fract() == 0.0 => exact.to_string(),
        Some(exact) => format!("{exact} ({})", decimal(exact.value(), f64::round)),
        None if lower == upper => lower,
        None => format!("from {lower} to {upper}"),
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
        let mut rows = vec![[self.question.title(), value(&self.solution)]];
        rows.extend(self.on_atomic.iter().map(|ideal| ["on atomic objects".into(), value(ideal)]));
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
        let (real, ideal) = (&self.solution, self.on_atomic.as_ref()?);
        if real.lower > ideal.upper || real.upper < ideal.lower {
            return Some(format!(
                "On atomic objects the best adversary gets {}. Here it gets {}, because it can leave an \
                 operation half done, watch a coin, and only then settle where that operation took effect, \
                 or keep it from ever ending. Look below for an operation that is open at a flip, \
                 and goes on differently in its branches.",
                value(ideal),
                value(real)
            ));
        }
        real.limit.is_none().then(|| {
            "The best adversary gets the same on atomic objects, so it gains nothing from their implementation.".into()
        })
    }

    fn page(&self, command: &Command) -> Outcome<Page> {
        let Question { line, processes, input, uses, .. } = &self.question;
        let mut page = super::page(format!("The best adversary of {line}"));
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
        self.gain().iter().for_each(|gain| _ = page.paragraph(gain));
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
