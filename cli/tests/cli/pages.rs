//! Reports, in a real browser.

use std::fmt::Write;
use std::path::Path;

use serde_json::json;

use crate::processes::sh;

const HOSTILE: &str =
    "</script><script>document.title='taken'</script><img src=x onerror=alert(1)><!--";

/// Writes a long history that ends in an impossible read, and its report.
fn report(folder: &Path, operations: u64) -> String {
    let mut text = String::new();
    let writes = (1..operations).map(|number| ("write", json!(number)));
    for (time, (f, value)) in (0_u64..).step_by(2000).zip(writes.chain([("read", json!(HOSTILE))]))
    {
        let argument = if f == "write" { &value } else { &json!(null) };
        writeln!(text, "{}", json!({ "type": "invoke", "process": time % 3, "f": f, "value": argument, "time": time })).unwrap();
        writeln!(
            text,
            "{}",
            json!({ "type": "ok", "process": time % 3, "value": value, "time": time + 1000 })
        )
        .unwrap();
    }
    std::fs::write(folder.join("history"), text).unwrap();
    sh!("slmem check {0}/history --report {0}/report.html", folder.display())
        .expect(1, "not-linearizable");
    std::fs::read_to_string(folder.join("report.html")).unwrap()
}

#[test]
fn a_value_that_looks_like_markup_stays_text() {
    let page = report(tempfile::tempdir().unwrap().path(), 5);
    assert_eq!((page.matches("<script").count(), page.matches("<img").count()), (2, 0));
}

#[test]
#[ignore = "needs Chromium"]
fn a_hundred_thousand_operations_are_drawn_and_open_at_the_culprit() {
    let folder = tempfile::tempdir().unwrap();
    report(folder.path(), 100_000);
    let flags =
        "--headless --no-sandbox --disable-gpu --disable-background-networking --no-first-run";
    let shown = sh!(
        "chromium {flags} --user-data-dir={0}/profile --dump-dom file://{0}/report.html",
        folder.path().display()
    )
    .out;
    assert!(shown.contains(r#"data-drawn="100000""#) && !shown.contains("<title>taken"));
    assert!(shown.contains(r#"<pre class="detail">process 0: read → "&lt;/script&gt;"#));
}
