//! What every kind of page says of itself.

use crate::processes::sh;

fn page(command: &str, code: i32) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("page.html");
    sh!("slmem {command} --report {}", path.display()).expect(code, "");
    let page = std::fs::read_to_string(path).unwrap();
    let verb = command.split(' ').next().unwrap();
    assert!(page.contains(&format!("<code>slmem {verb} ")), "it states no command");
    assert!(page.contains("<dt>seed</dt>") && page.contains("<dt>faults</dt>"));
    page
}

#[test]
fn only_a_strong_verdict_of_the_explorer_has_a_passing_badge() {
    let weak =
        page("explore --object snapshot --impl afek --program 'update 1 | update 1 | scan'", 1);
    assert!(weak.contains(r#"class="verdict not-strong""#));
    let strong = page("explore --object register --program 'write 1 | read'", 0);
    assert!(strong.contains(r#"class="verdict strong""#));
}

#[test]
fn a_witness_shows_what_its_steps_read_and_write() {
    let explore = "explore --object snapshot --impl afek --program 'update 7 | update 8 | scan'";
    let page = page(explore, 1);
    let printed = sh!("slmem {explore}").out;
    for step in ["read V/2 = null", "write V/0 = {number: 1, value: 7, view: [null, null, null]}"] {
        assert!(page.contains(step) && printed.contains(step), "no {step} in {printed}");
    }
    sh!("slmem game counter --impl collect --trials 0").expect(0, "read R/1 = 1");
}

#[test]
fn a_game_says_that_it_has_no_seed() {
    assert!(page("game counter --impl collect --trials 0", 0).contains("the coins are real"));
}
