//! Results from elsewhere, in the folder that `SLMEM_EXPECTED` names.

use std::path::PathBuf;

use slmem_check::history::History;
use slmem_check::text;
use slmem_check::{Options, check};

use crate::wide::without_search;

fn folder() -> PathBuf {
    std::env::var_os("SLMEM_EXPECTED")
        .expect("SLMEM_EXPECTED names the folder of histories/")
        .into()
}

fn rows(file: &str) -> Vec<Vec<String>> {
    let table = std::fs::read_to_string(folder().join(file)).unwrap();
    let rows: Vec<_> =
        table.lines().skip(1).map(|row| row.split('\t').map(str::to_owned).collect()).collect();
    assert!(!rows.is_empty());
    rows
}

#[test]
#[ignore = "needs histories/, which is other people's work and not in this repository"]
fn real_histories_get_their_known_verdicts() {
    for row in rows("histories/verdicts.tsv") {
        let history =
            text::load(&folder().join("histories").join(&row[0]), History::parse).unwrap();
        let mut options = Options::default();
        options.initial = (row[1] == "multi-register").then(|| 0.into());
        for model in [Some(row[1].parse().unwrap()), None] {
            options.model = model;
            assert_eq!(
                check(&history, &options).unwrap().verdict.to_string(),
                row[2],
                "{}",
                row[0]
            );
        }
    }
}

#[test]
#[ignore = "needs jepsen-stores/, which is other people's work and not in this repository"]
fn keyed_runs_get_the_verdicts_that_knossos_gave() {
    for row in rows("jepsen-stores/verdicts.tsv") {
        let file = folder().join("jepsen-stores").join(&row[0]);
        let history = text::load(&file, History::parse).unwrap();
        let checked = check(&history, &Options::default()).unwrap();
        assert_eq!(checked.verdict.to_string(), row[1], "{}", row[0]);
        assert!(checked.keys.is_some() && checked.warnings.is_empty(), "{}", row[0]);
        assert!(checked.violation.is_none_or(|violation| violation.key.is_some()), "{}", row[0]);
    }
}

#[test]
#[ignore = "needs collections/, which is other people's work and not in this repository"]
fn violins_logs_get_their_known_verdicts_without_a_search() {
    for row in rows("collections/verdicts.tsv") {
        let history =
            text::load(&folder().join("collections").join(&row[0]), History::parse).unwrap();
        let checked = without_search(&history);
        assert_eq!(checked.verdict.to_string(), row[1], "{}", row[0]);
        assert!(checked.warnings.is_empty(), "{}", row[0]);
        assert!(checked.violation.is_none_or(|one| one.involved.len() < 10), "{}", row[0]);
    }
}
