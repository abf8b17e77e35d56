//! Text: files however they were saved, and words for messages.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

#[doc(hidden)]
pub use crate::plural::counted;
use crate::{Error, Result};

/// The largest file that is read, before and after it is unpacked.
const FILE_BYTES: u64 = 2 << 30;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

/// Reads a file in UTF-8 or UTF-16, or standard input for `-`, and gives it to
/// `parse`. It may be compressed with gzip. Errors name the file.
pub fn load<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let parsed = read(path).map_err(Error::input).and_then(decode).and_then(|text| parse(&text));
    parsed.map_err(|error| error.within(path.display()))
}

/// Writes a file, and the folders above it. Errors name the file.
pub fn save(path: &Path, write: impl FnOnce(&mut dyn io::Write) -> io::Result<()>) -> Result<()> {
    let saved = path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| {
        let mut file = io::BufWriter::new(File::create(path)?);
        write(&mut file)?;
        io::Write::flush(&mut file)
    });
    saved.map_err(|cause| Error::Input(format!("cannot write {}: {cause}", path.display())))
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if path == "-" {
        io::stdin().take(FILE_BYTES + 1).read_to_end(&mut bytes)?;
    } else {
        let file = File::open(path)?;
        bytes.reserve(file.metadata()?.len().min(FILE_BYTES) as usize);
        file.take(FILE_BYTES + 1).read_to_end(&mut bytes)?;
    }
    if bytes.starts_with(GZIP_MAGIC) {
        let packed = std::mem::take(&mut bytes);
        let unpacked =
            MultiGzDecoder::new(&packed[..]).take(FILE_BYTES + 1).read_to_end(&mut bytes);
        unpacked.map_err(|cause| io::Error::other(format!("its gzip data is damaged: {cause}")))?;
    }
    if bytes.len() as u64 > FILE_BYTES {
        return Err(io::Error::other("it is over the limit of 2 GiB"));
    }
    Ok(bytes)
}

/// Drops a byte-order mark. UTF-16 without one is known by its first character,
/// which in every format here is ASCII.
fn decode(bytes: Vec<u8>) -> Result<String> {
    let unit: Option<fn([u8; 2]) -> u16> = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    };
    let mut text = match (unit, bytes.as_chunks()) {
        (Some(unit), (units, [])) => char::decode_utf16(units.iter().copied().map(unit))
            .collect::<Result<String, _>>()
            .map_err(|_| Error::input("it is not valid UTF-16"))?,
        (Some(_), _) => return Err(Error::input("it is cut off in the middle of a character")),
        (None, _) => String::from_utf8(bytes).map_err(|error| {
            let bytes = error.as_bytes();
            let error = error.utf8_error();
            let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
            match error.error_len() {
                Some(_) => Error::at_line(line, "it is not UTF-8 or UTF-16 text"),
                None => Error::at_line(line, "it is cut off in the middle of a character"),
            }
        })?,
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

/// At most `limit` characters of a text, with no control character left in it.
#[doc(hidden)]
pub fn excerpt(text: impl ToString, limit: usize) -> String {
    let text = text.to_string();
    let printable = |c: char| if c.is_control() { '\u{fffd}' } else { c };
    let mut shown: String = text.chars().take(limit).map(printable).collect();
    if text.chars().nth(limit).is_some() {
        shown.push('…');
    }
    shown
}
