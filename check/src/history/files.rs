//! The histories in a folder that Jepsen, Maelstrom or slmem wrote.

use std::io;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// A run's folder may hold its history in several forms. The most exact is first.
const NAMES: [&str; 5] =
    ["history.edn", "history.jsonl", "history.json", "history.txt", "jepsen.log"];
/// How many levels below a folder its runs may be. Jepsen's are at `store/TEST/TIME`.
const DEPTH: usize = 4;

/// The history files that a path stands for.
///
/// A file stands for itself, a run's folder for its history, and any other folder for
/// the runs below it. Links such as `latest` are not followed down, so no run is found twice.
pub fn find(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut found = Vec::new();
    let cause = match search(path, DEPTH, &mut found) {
        Err(cause) => cause.to_string(),
        Ok(()) if found.is_empty() => format!("this folder holds no {}", NAMES.join(" or ")),
        Ok(()) => return Ok(found),
    };
    Err(Error::Input(cause).within(path.display()))
}

fn search(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> io::Result<()> {
    let names = NAMES.iter().flat_map(|name| [name.to_string(), format!("{name}.gz")]);
    if let Some(file) = names.map(|name| folder.join(name)).find(|file| file.is_file()) {
        found.push(file);
    } else if depth > 0 {
        let mut entries = folder.read_dir()?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(|entry| entry.file_name());
        for entry in entries {
            if entry.file_type()?.is_dir() {
                search(&entry.path(), depth - 1, found)?;
            }
        }
    }
    Ok(())
}
