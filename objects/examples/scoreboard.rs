//! A simple type of your own: each player's best score, with seasons.
//!
//! Run it with `cargo run -p slmem-objects --example scoreboard`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use slmem_objects::laws::{self, Counterexample};
use slmem_objects::types::SimpleType;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Scoreboard(BTreeMap<String, u32>);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Play {
    Score(String, u32),
    NewSeason,
    Leader,
}

impl SimpleType for Scoreboard {
    const NAME: &'static str = "scoreboard";
    type Operation = Play;
    type Response = Option<String>;

    fn apply(&mut self, play: &Play) -> Option<String> {
        match play {
            Play::Score(player, points) => {
                let best = self.0.entry(player.clone()).or_default();
                *best = (*best).max(*points);
            }
            Play::NewSeason => self.0.clear(),
            Play::Leader => {
                let leader = self.0.iter().max_by_key(|(_, points)| **points);
                return leader.map(|(player, _)| player.clone());
            }
        }
        None
    }

    // Scores commute with each other, so they need no mention.
    fn overwrites(later: &Play, earlier: &Play) -> bool {
        *later == Play::NewSeason || *earlier == Play::Leader
    }

    // The rest is optional, and saves round trips and space.

    fn is_read(play: &Play) -> bool {
        *play == Play::Leader
    }

    fn fixed_response(play: &Play) -> Option<Option<String>> {
        (*play != Play::Leader).then_some(None)
    }

    fn clears(play: &Play) -> bool {
        *play == Play::NewSeason
    }
}

fn main() -> Result<(), Counterexample> {
    let score = |player: &str, points| Play::Score(player.into(), points);
    let samples =
        [score("red", 3), score("red", 7), score("blue", 5), Play::NewSeason, Play::Leader];
    laws::check::<Scoreboard>(&samples)?;
    println!("every pair of the samples commutes or overwrites");
    Ok(())
}

#[test]
fn the_scoreboard_is_simple() -> Result<(), Counterexample> {
    main()
}
