//! `check`, on the files and folders that people have.

use std::path::Path;

use serde_json::json;

use crate::processes::sh;

const CASES: &str = "cli/tests/cases";

#[test]
fn every_case_gets_its_verdict() {
    for row in include_str!("../cases/expected.tsv").lines().skip(1) {
        let [file, flags, verdict, _] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let said = sh!("slmem check {CASES}/{file} {flags} --json")
            .json((verdict != "linearizable").into());
        assert_eq!(said["verdict"], verdict, "{row}");
    }
}

#[test]
fn it_says_what_it_assumed_and_what_it_left_out() {
    for (file, code, words) in [
        ("independent-two-keys.edn", 0, "keyed by [KEY VALUE] pairs with 2 keys"),
        ("inc-result.jsonl", 0, "2 results were not checked"),
        ("all-failed.edn", 0, "no operation succeeded"),
        ("read-nil.edn", 1, "--nil-reads unknown"),
        ("starts-at-zero.edn", 1, "--initial 0"),
        ("one-point-zero.jsonl", 1, "hint: 1.0 is not 1"),
        ("bank-reads.edn", 2, "as in a bank workload; give --command"),
        ("named-process.txt", 1, "process c2 read → 9"),
    ] {
        sh!("slmem check {CASES}/{file}").expect(code, words);
    }
}

#[test]
fn a_lost_increment_is_explained_alike_in_words_in_json_and_on_the_page() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("page.html");
    let sentence = "The state could only be 2, so it could only return 2.";
    let words = sh!("slmem check {CASES}/lost-increment.jsonl --report {}", page.display());
    let words = words.expect(1, sentence).expect(1, "events    5 to 6");
    assert_eq!(words.out.matches(" inc").count(), 2);
    let page = std::fs::read_to_string(page).unwrap();
    assert!(page.contains(sentence) && page.contains(r#"[2,5,6,"ok",null,"read → 1""#));

    let said = sh!("slmem check {CASES}/lost-increment.jsonl --json").json(1);
    assert_eq!(said["legal"], json!({ "states": [2], "results": [2], "complete": true }));
    assert_eq!([&said["culprit"]["start"], &said["culprit"]["end"]], [5, 6]);
    assert_eq!(
        (said["longest"].as_array().unwrap().len(), &said["longest"]),
        (2, &said["involved"])
    );
}

fn copy(case: &str, to: &Path) {
    std::fs::create_dir_all(to.parent().unwrap()).unwrap();
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(case), to)
        .unwrap();
}

#[test]
fn a_folder_stands_for_its_run_or_for_each_run_below_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let store = folder.path().display();
    sh!("slmem check {store}").expect(2, "holds no history.edn");
    copy("packed.edn.gz", &path.join("test/1/history.edn.gz"));
    copy("named-process.txt", &path.join("test/1/jepsen.log"));
    copy("read-nil.edn", &path.join("test/1/independent/0/history.edn"));
    copy("named-process.txt", &path.join("test/2/history.txt"));
    std::os::unix::fs::symlink("test/1", path.join("latest")).unwrap();

    sh!("slmem check {store}/latest").expect(0, "linearizable");
    let said = sh!("slmem check {store} --json").json(1);
    let verdicts: Vec<_> =
        said["files"].as_array().unwrap().iter().map(|one| &one["verdict"]).collect();
    assert_eq!(verdicts, ["linearizable", "not-linearizable"]);
}

#[test]
fn files_that_cannot_be_merged_are_checked_one_by_one() {
    let good = format!("{CASES}/array.json {CASES}/counter-add.edn");
    sh!("slmem check {good}").expect(0, "counter-add.edn: linearizable");
    sh!("slmem check {CASES}/read-nil.edn {good}").expect(1, "array.json: linearizable");
    sh!("slmem check {CASES}/expected.tsv {good}")
        .expect(2, "no history")
        .expect(2, "array.json: linearizable");
    // One process cannot be in two recordings at once.
    sh!("slmem check {CASES}/equal-times.jsonl {CASES}/equal-times.jsonl").expect(1, "one by one");
}

#[test]
fn a_damaged_archive_is_an_error() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let packed = include_bytes!("../cases/packed.edn.gz");
    std::fs::write(&file, &packed[..packed.len() - 6]).unwrap();
    sh!("slmem check {}", file.path().display()).expect(2, "gzip data is damaged");
}

/// A type whose every operation returns how many there were before it.
const TICKETS: &str = r#"n=
while read -r line; do
  case $line in *apply*) ;; *) continue ;; esac
  n=$(echo "$line" | sed 's/.*"state": *\([0-9]*\).*/\1/')
  echo "{\"return\": [$((${n:-0} + 1)), ${n:-0}]}"
done"#;

#[test]
fn a_command_gives_the_model() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("tickets.sh"), TICKETS).unwrap();
    for (second, code, words) in [(0, 0, "the program's own type"), (1, 1, "could only return 0")] {
        let log = format!(
            "0 :invoke :take nil\n1 :invoke :take nil\n0 :ok :take 1\n1 :ok :take {second}\n"
        );
        std::fs::write(folder.path().join("log"), log).unwrap();
        sh!("slmem check {0}/log --command 'sh {0}/tickets.sh'", folder.path().display())
            .expect(code, words);
    }
}
