//! A command that cannot be started is told what to do.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use slmem_explore::command::Command;

fn failure(line: &str) -> String {
    let started = Command::start(&line.parse().unwrap(), 1, &[]);
    started.and_then(|command| command.score("goal", &[])).unwrap_err().to_string()
}

#[test]
fn a_file_that_does_not_run_is_looked_at() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        ("#!/no/such/python\n", 0o755, "the interpreter `/no/such/python`"),
        ("#!/usr/bin/env no-such-python\n", 0o755, "the interpreter `no-such-python`"),
        ("#!/bin/sh\r\n", 0o755, "ends in a carriage return"),
        ("#!/usr/bin/env sh\r\n", 0o755, "ends in a carriage return"),
        ("#!/bin/sh\n", 0o644, "is not executable. Run `chmod +x`"),
        ("#!/bin/sh\n", 0o755, "end the file with `serve(YourProcess)`"),
    ];
    for (index, (text, mode, wanted)) in cases.into_iter().enumerate() {
        // If this process wrote the file, a child that another test is starting could hold it
        // open, and it would be too busy to run.
        let path = folder.path().join(index.to_string());
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", r#"printf %s "$0" > "$1""#, text]).arg(&path).status().unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        let error = failure(path.to_str().unwrap());
        assert!(error.contains(wanted), "wanted `{wanted}` in: {error}");
    }
    assert!(failure(folder.path().to_str().unwrap()).contains("is a folder"));
}

#[test]
fn a_word_that_names_no_program_is_explained() {
    assert!(failure("K=1 sh mine").contains("Write `env K=1 sh mine`"));
    assert!(failure("Cargo.toml").contains("Write `./Cargo.toml`"));
    assert!(failure("no-such-program").contains("`no-such-program` was not found"));
}
