//! Why a program does not start, and what to do about it.
//!
//! The operating system says "not found" of a script whose interpreter is missing, and
//! "permission denied" of a folder. So the file is looked at.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use slmem_check::text::excerpt;

use super::line::CommandLine;

/// How much of a file Linux reads for its `#!` line.
const FIRST_LINE_BYTES: u64 = 256;

/// Why the operating system refused to start a command.
pub(super) fn explain_refusal(line: &CommandLine, error: &io::Error) -> String {
    let word = &line.words[0];
    let name = excerpt(word, 200);
    let Some(path) = locate(word) else {
        return if is_assignment(word) {
            format!("no shell runs it, so `{name}` sets no variable. Write `env {line}`")
        } else if Path::new(word).is_file() {
            format!(
                "`{name}` was not found on the PATH. Write `./{name}`, or name its interpreter, \
                 as in `python3 {name}`"
            )
        } else if Path::new(word).is_dir() {
            folder(&name)
        } else if error.kind() == ErrorKind::NotFound {
            format!("`{name}` was not found")
        } else {
            error.to_string()
        };
    };
    if path.is_dir() {
        folder(&name)
    } else if !is_executable(&path) {
        format!(
            "`{name}` is not executable. Run `chmod +x` on it, or name its interpreter, as in \
             `python3 {name}`"
        )
    } else if let Some(cause) = explain_interpreter(line) {
        cause
    } else if error.raw_os_error() == Some(Errno::ENOEXEC as i32) {
        format!(
            "`{name}` is no program for this machine, and has no `#!` line. Add one, or name its \
             interpreter, as in `python3 {name}`"
        )
    } else if error.kind() == ErrorKind::NotFound {
        format!("`{name}` exists, but its loader does not. It may be built for another system")
    } else {
        error.to_string()
    }
}

/// What is wrong with the `#!` line of a command's file, if anything is.
pub(super) fn explain_interpreter(line: &CommandLine) -> Option<String> {
    let name = excerpt(&line.words[0], 200);
    let mut start = Vec::new();
    let file = File::open(locate(&line.words[0]).filter(|path| path.is_file())?).ok()?;
    file.take(FIRST_LINE_BYTES).read_to_end(&mut start).ok()?;
    let text = String::from_utf8_lossy(&start);
    let first_line = text.strip_prefix("#!")?.split('\n').next()?;
    if first_line.ends_with('\r') {
        return Some(format!(
            "the `#!` line of `{name}` ends in a carriage return (CR), as lines do on Windows. \
             Save the file with Unix line endings"
        ));
    }
    let mut words = first_line.split_whitespace();
    let mut interpreter = words.next()?;
    if interpreter.ends_with("/env") && locate(interpreter).is_some() {
        interpreter = words.find(|word| !word.starts_with('-') && !is_assignment(word))?;
    }
    locate(interpreter).is_none().then(|| {
        format!(
            "the interpreter `{}`, which the `#!` line of `{name}` names, was not found. \
             Install it, or correct that line",
            excerpt(interpreter, 200)
        )
    })
}

fn folder(name: &str) -> String {
    format!("`{name}` is a folder. Name the program in it, as in `python3 mine.py`")
}

/// The file that a command's first word names, if there is one.
fn locate(word: &str) -> Option<PathBuf> {
    if word.contains('/') {
        return Some(PathBuf::from(word)).filter(|path| path.exists());
    }
    let folders = std::env::var_os("PATH")?;
    let files = std::env::split_paths(&folders).map(|folder| folder.join(word));
    files.filter(|path| path.is_file()).min_by_key(|path| !is_executable(path))
}

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o111 != 0)
}

fn is_assignment(word: &str) -> bool {
    word.split_once('=').is_some_and(|(name, _)| {
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    })
}
