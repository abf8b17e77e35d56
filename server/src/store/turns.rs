//! Keeps a connection's clients and the server busy at the same time.
//!
//! A connection writes its replies only once every session that has a list has answered it.
//! Clients that wait for those replies then all send at once, and the two sides work in
//! turns, each idle while the other is busy. So after a few lists the rest step aside, and
//! the first replies leave while those are run.

use parking_lot::Mutex;

/// How many lists are answered before their replies are written. With fewer, the writes to
/// the socket cost more than the overlap gains.
const LISTS_PER_TURN: usize = 8;
/// A list waits for this many turns at most, or a thousand sessions would each wait a hundred.
const MOST_WAITS: usize = 2;

#[derive(Default)]
pub(crate) struct Turns(Mutex<Turn>);

#[derive(Default)]
struct Turn {
    number: u64,
    lists: usize,
}

impl Turns {
    /// Counts a list in this turn, or if that is full, in a later one.
    pub(crate) async fn wait(&self) {
        for _ in 0..MOST_WAITS {
            let full = {
                let mut turn = self.0.lock();
                if turn.lists < LISTS_PER_TURN {
                    turn.lists += 1;
                    return;
                }
                turn.number
            };
            tokio::task::yield_now().await;
            let mut turn = self.0.lock();
            if turn.number == full {
                *turn = Turn { number: full + 1, lists: 0 };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::poll;

    use super::*;

    /// How many lists of a burst go at once, after one wait, and after two.
    async fn burst(turns: &Turns, lists: usize) -> [usize; 3] {
        let mut waiting: Vec<_> = (0..lists).map(|_| Box::pin(turns.wait())).collect();
        let mut gone = [0; 3];
        for count in &mut gone {
            for mut wait in std::mem::take(&mut waiting) {
                match poll!(&mut wait).is_ready() {
                    true => *count += 1,
                    false => waiting.push(wait),
                }
            }
        }
        gone
    }

    #[tokio::test]
    async fn a_burst_is_split_even_if_it_finds_a_full_turn() {
        let turns = Turns::default();
        assert_eq!(burst(&turns, 16).await, [8, 8, 0]);
        assert_eq!(burst(&turns, 16).await, [0, 8, 8]);
    }

    #[tokio::test]
    async fn no_list_waits_more_than_twice() {
        assert_eq!(burst(&Turns::default(), 1000).await, [8, 8, 984]);
    }
}
