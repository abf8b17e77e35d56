//! The file format that the disk store's log and backups share.
//!
//! A file is a title line, eight random bytes of salt, and frames. A frame is a
//! [`Frame`] in protobuf, after a header of three little-endian 64-bit words: the
//! payload's length, its XXH3 hash, and the hash of those two words.
//!
//! The header's hash is seeded with the salt and the frame's offset. So a frame is valid
//! only in its own place in its own file, and no stored value can pass for one.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use bytes::{Buf, BufMut};
use prost::Message;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::layout::Entry;

const HEADER_BYTES: usize = 24;

/// Changes to records, which take effect together or not at all.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Frame {
    /// Spaces that lose all their records, before `entries` take effect. Only a log has any.
    #[prost(string, repeated, tag = "3")]
    pub deleted_spaces: Vec<String>,
    #[prost(message, repeated, tag = "1")]
    pub entries: Vec<Entry>,
    /// Present if the frames so far make up a whole store, as it was after this many
    /// commits. A copy of a store takes many frames, and only its last has this.
    #[prost(uint64, optional, tag = "2")]
    pub commit: Option<u64>,
}

impl Frame {
    /// A copy of a store begins a new frame once one holds this many bytes.
    pub(crate) const COPY_BYTES: usize = 256 << 10;

    /// A part of a copy of a store.
    pub(crate) fn of(entries: Vec<Entry>) -> Self {
        Self { entries, ..Self::default() }
    }

    pub(crate) fn changes_nothing(&self) -> bool {
        self.deleted_spaces.is_empty() && self.entries.is_empty()
    }
}

/// The place in a file where the next frame belongs.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    salt: u64,
    pub offset: u64,
}

impl Position {
    /// The first bytes of a new file, and the position after them.
    pub(crate) fn begin(title: &str) -> (Vec<u8>, Self) {
        let salt: u64 = rand::random();
        let bytes = [title.as_bytes(), &salt.to_le_bytes()].concat();
        let offset = bytes.len() as u64;
        (bytes, Self { salt, offset })
    }

    /// Encodes a frame for this position, and moves past it.
    pub(crate) fn encode(&mut self, frame: &Frame) -> Vec<u8> {
        let length = frame.encoded_len();
        let mut bytes = Vec::with_capacity(HEADER_BYTES + length);
        bytes.resize(HEADER_BYTES, 0);
        frame.encode_raw(&mut bytes);
        let (header, payload) = bytes.split_at_mut(HEADER_BYTES);
        let (words, mut seal) = header.split_at_mut(16);
        words[..8].copy_from_slice(&(length as u64).to_le_bytes());
        words[8..].copy_from_slice(&xxh3_64(payload).to_le_bytes());
        seal.put_u64_le(self.seal(words));
        self.offset += bytes.len() as u64;
        bytes
    }

    fn seal(self, words: &[u8]) -> u64 {
        xxh3_64_with_seed(words, self.salt.wrapping_add(self.offset))
    }

    /// The payload's length and hash, if `header` was written at this position.
    fn decode_header(self, mut header: &[u8]) -> Option<(u64, u64)> {
        let seal = self.seal(&header[..16]);
        let length = header.get_u64_le();
        let hash = header.get_u64_le();
        (header.get_u64_le() == seal).then_some((length, hash))
    }
}

/// Reads a file's frames for as long as they are intact.
pub(crate) struct Reader<F> {
    file: BufReader<F>,
    length: u64,
    /// Just after the last intact frame.
    pub position: Position,
}

impl<F: Read + Seek> Reader<F> {
    /// `None` if the file does not begin with `title` and a salt.
    pub(crate) fn new(mut file: F, title: &str) -> io::Result<Option<Self>> {
        let length = file.seek(SeekFrom::End(0))?;
        file.rewind()?;
        let mut start = vec![0; title.len() + 8];
        if length < start.len() as u64 {
            return Ok(None);
        }
        file.read_exact(&mut start)?;
        let Some(mut salt) = start.strip_prefix(title.as_bytes()) else { return Ok(None) };
        let position = Position { salt: salt.get_u64_le(), offset: start.len() as u64 };
        let file = BufReader::with_capacity(1 << 16, file);
        Ok(Some(Self { file, length, position }))
    }

    /// The next frame, or `None` if there is no intact one. Do not read on after that.
    pub(crate) fn read(&mut self) -> io::Result<Option<Frame>> {
        let Some(room) = self.unread().checked_sub(HEADER_BYTES as u64) else { return Ok(None) };
        let mut header = [0; HEADER_BYTES];
        self.file.read_exact(&mut header)?;
        let words = self.position.decode_header(&header);
        let Some((length, hash)) = words.filter(|(length, _)| *length <= room) else {
            return Ok(None);
        };
        let mut payload = vec![0; length as usize];
        self.file.read_exact(&mut payload)?;
        if xxh3_64(&payload) != hash {
            return Ok(None);
        }
        self.position.offset += HEADER_BYTES as u64 + length;
        // Decoding from a slice copies each value, so none keeps its whole frame alive.
        Ok(Some(Frame::decode(&payload[..])?))
    }

    /// How many bytes follow the last intact frame.
    pub(crate) fn unread(&self) -> u64 {
        self.length - self.position.offset
    }

    /// Whether another frame begins somewhere after the one that could not be read.
    pub(crate) fn finds_later_frame(&mut self) -> io::Result<bool> {
        const BLOCK_BYTES: u64 = 1 << 16;
        let zeros = vec![0; BLOCK_BYTES as usize + HEADER_BYTES];
        for start in (self.position.offset + 1..self.length).step_by(BLOCK_BYTES as usize) {
            let mut block = Vec::with_capacity(zeros.len());
            self.file.seek(SeekFrom::Start(start))?;
            (&mut self.file).take(zeros.len() as u64).read_to_end(&mut block)?;
            let is_header = |(header, offset): (&[u8], u64)| {
                Position { offset, ..self.position }.decode_header(header).is_some()
            };
            if !zeros.starts_with(&block) && block.windows(HEADER_BYTES).zip(start..).any(is_header)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
