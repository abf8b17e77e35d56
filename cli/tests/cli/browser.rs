//! Chromium, driven through its DevTools protocol on a pipe.

use std::io::{BufRead, BufReader, PipeReader, PipeWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::processes::{Running, eventually};

/// The protocol is read from descriptor 3 and written to 4.
const START: &str = r#"exec chromium --headless --no-sandbox --disable-gpu --no-first-run \
    --disable-background-networking --window-size=1200,900 --remote-debugging-pipe \
    --user-data-dir="$0" 3<&0 4>&1 >/dev/null"#;

pub(crate) struct Browser {
    requests: PipeWriter,
    answers: BufReader<PipeReader>,
    session: Value,
    sent: u64,
    _process: Running,
}

impl Browser {
    /// Opens a page, and waits until its timeline is drawn.
    pub(crate) fn open(page: &Path) -> Self {
        let (input, requests) = std::io::pipe().unwrap();
        let (answers, output) = std::io::pipe().unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", START]).arg(page.with_file_name("profile"));
        let _process = Running::start(command.stdin(input).stdout(output).stderr(Stdio::null()));
        drop(command);
        let answers = BufReader::new(answers);
        let mut browser = Self { requests, answers, session: Value::Null, sent: 0, _process };
        let target = browser
            .ask("Target.createTarget", json!({ "url": format!("file://{}", page.display()) }));
        let attach = json!({ "targetId": target["targetId"], "flatten": true });
        browser.session = browser.ask("Target.attachToTarget", attach)["sessionId"].take();
        eventually(|| {
            browser
                .evaluate("document.querySelector('[data-drawn]') !== null")
                .as_bool()?
                .then_some(())
        });
        browser
    }

    fn ask(&mut self, method: &str, params: Value) -> Value {
        self.sent += 1;
        let mut request = json!({ "id": self.sent, "method": method, "params": params });
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        write!(self.requests, "{request}\0").unwrap();
        loop {
            let mut bytes = Vec::new();
            self.answers.read_until(0, &mut bytes).unwrap();
            assert!(bytes.pop().is_some(), "Chromium has ended");
            let mut answer: Value = serde_json::from_slice(&bytes).unwrap();
            if answer["id"] == self.sent {
                return answer["result"].take();
            }
        }
    }

    /// The value of a JavaScript expression, once the page has drawn its next frame.
    pub(crate) fn evaluate(&mut self, expression: &str) -> Value {
        let expression = format!("new Promise(requestAnimationFrame).then(() => {expression})");
        let params =
            json!({ "expression": expression, "awaitPromise": true, "returnByValue": true });
        self.ask("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// Sends a mouse event: `Moved`, `Pressed`, `Released`, or `Wheel`, which turns it up.
    pub(crate) fn mouse(&mut self, event: &str, (x, y): (f64, f64), held: bool) {
        let button = if held || event == "Released" { "left" } else { "none" };
        let params = json!({
            "type": format!("mouse{event}"), "x": x, "y": y, "button": button,
            "buttons": u8::from(held), "clickCount": 1, "deltaX": 0, "deltaY": -100,
        });
        self.ask("Input.dispatchMouseEvent", params);
    }
}
