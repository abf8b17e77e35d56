//! The histories in some files, and in the folders that Jepsen, Maelstrom or slmem wrote.

use std::io;
use std::path::{Path, PathBuf};

use super::History;
use crate::{Error, Result, text};

/// A run's folder may hold its history in several forms. The most exact is first.
const NAMES: [&str; 5] =
    ["history.edn", "history.jsonl", "history.json", "history.txt", "jepsen.log"];
/// How many levels below a folder its runs may be. Jepsen's are at `store/TEST/TIME`.
const DEPTH: usize = 4;

/// What some files and folders hold.
pub enum Loaded {
    /// One history.
    One {
        /// Its file, or the several that were merged.
        files: Vec<PathBuf>,
        /// The history.
        history: History,
    },
    /// Histories that are to be checked one by one.
    Separate(Separate),
}

/// Files, each with its history or why it has none. A folder's runs are read one at a time.
pub type Separate = Box<dyn ExactSizeIterator<Item = (PathBuf, Result<History>)>>;

/// Reads the histories that some paths stand for, as [`find`] has it.
///
/// Files are merged if every two [can be](History::can_merge), and it is then an error if
/// one cannot be read. Each folder is a run of its own, so with a folder nothing is merged.
pub fn load(paths: &[PathBuf]) -> Result<Loaded> {
    let files = paths.iter().map(|path| find(path)).collect::<Result<Vec<_>>>()?.concat();
    let read = |file: &Path| text::load(file, History::parse);
    if let [file] = &files[..] {
        return Ok(Loaded::One { history: read(file)?, files });
    }
    if files != paths {
        let runs = files.into_iter().map(move |file| (file.clone(), read(&file)));
        return Ok(Loaded::Separate(Box::new(runs)));
    }
    let parts: Vec<_> = files.iter().map(|file| read(file)).collect();
    if !can_merge_all(&parts.iter().flatten().collect::<Vec<_>>()) {
        return Ok(Loaded::Separate(Box::new(files.into_iter().zip(parts))));
    }
    let mut history = History::default();
    for part in parts {
        history.merge(part?)?;
    }
    Ok(Loaded::One { files, history })
}

fn can_merge_all(histories: &[&History]) -> bool {
    histories.iter().enumerate().all(|(index, one)| {
        one.is_orderable() && histories[..index].iter().all(|other| other.can_merge(one))
    })
}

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
        entries.sort_by_cached_key(|entry| entry.file_name());
        for entry in entries {
            if entry.file_type()?.is_dir() {
                search(&entry.path(), depth - 1, found)?;
            }
        }
    }
    Ok(())
}
