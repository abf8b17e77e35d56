//! Results from an independent model, in `tests/expected`.

use slmem_explore::game::Game;
use slmem_explore::{Explorer, Limits};

pub(crate) fn rows(table: &str) -> Vec<Vec<&str>> {
    table.lines().skip(1).map(|row| row.split('\t').collect()).collect()
}

#[test]
#[ignore = "takes half a minute without optimization"]
fn the_games_agree_with_an_independent_model() {
    for row in rows(include_str!("../expected/games.tsv")) {
        let game: Game = row[0].parse().unwrap();
        assert_eq!((game.kind.name(), game.program), (row[1], row[3]));
        let spec = game.spec(row[2]).unwrap();
        let program = game.program.parse().unwrap();
        let explored = Explorer::of(&spec, &program).unwrap().explore(&program).unwrap();
        let optimal = game.solve(&spec, Limits::default(), |_| {}).unwrap().unwrap().optimal;
        assert_eq!([explored.verdict.to_string(), optimal.to_string()], row[4..6], "{row:?}");
    }
}
