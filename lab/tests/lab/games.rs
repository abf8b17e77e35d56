use slmem_lab::game::Played;

fn played(flips: [u32; 2], won: [u32; 2]) -> Played {
    let mut played = Played::default();
    played.flips = flips;
    played.won = won;
    played
}

#[test]
fn wins_that_the_exact_chance_rules_out_contradict_it() {
    assert!(played([30, 30], [30, 29]).contradicts(1.0), "one loss in a sure game");
    assert!(played([30, 30], [30, 0]).contradicts(1.0), "a weak object that resists");
    assert!(played([30, 30], [30, 30]).contradicts(0.5), "a strong object that gives in");
    assert!(played([30, 30], [30, 1]).contradicts(0.5), "one that gives in once");
    assert!(played([30, 30], [0, 0]).contradicts(0.5), "a strategy that never wins");
    assert!(played([60, 0], [60, 0]).contradicts(0.5), "a coin that is stuck");
}

#[test]
fn a_true_chance_is_contradicted_less_than_once_in_a_billion_demos() {
    const TRIALS: u32 = 60;
    let mut false_alarm = 0.0;
    let mut probability = 0.5_f64.powi(TRIALS as i32);
    for ones in 0..=TRIALS {
        let flips = [TRIALS - ones, ones];
        assert!(!played(flips, flips).contradicts(1.0));
        if played(flips, [0, ones]).contradicts(0.5) {
            false_alarm += probability;
        }
        probability *= f64::from(TRIALS - ones) / f64::from(ones + 1);
    }
    assert!(false_alarm < 1e-9, "{false_alarm}");
}
