//! The backup file: a store's records in [frames](crate::store::frames).
//!
//! The first record is the store's [`Meta`]. Only the last frame has a commit number, so a
//! file that was cut short is never taken for a whole one.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use bytes::Bytes;
use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use prost::Message;
use slmem_proto::v1::Shape;
use slmem_proto::{Error, Reason, Result};

use crate::seat::SeatState;
use crate::store::frames::{Frame, Position, Reader};
use crate::store::layout::{Entry, Meta, Record};

const TITLE: &str = "slmem-backup 1\n";

/// The part of a seat's record that is the same in every store.
#[derive(prost::Message)]
struct BareSeat {
    #[prost(message, required, tag = "1")]
    state: SeatState,
}

/// A seat is saved as if its holder had crashed and its lease had run out. The epoch
/// stays, because it tells the next holder that there is something to recover.
pub(crate) fn vacated(entry: Entry) -> Result<Entry> {
    let Some(Record::Seat(..)) = Record::parse(entry.key.as_bytes()) else { return Ok(entry) };
    let BareSeat { state } = BareSeat::decode(entry.value.unwrap_or_default())
        .map_err(|cause| Error::not_done(Reason::Undecodable, format!("a seat: {cause}")))?;
    let state = SeatState { epoch: state.epoch, ..SeatState::default() };
    Ok(Entry::new(entry.key, BareSeat { state }.encode_to_vec()))
}

/// The bytes of a backup of these records, a frame at a time.
pub(crate) fn encode(
    records: impl Stream<Item = Result<Entry>> + Unpin,
) -> impl Stream<Item = Result<Bytes>> {
    let (start, position) = Position::begin(TITLE);
    let frames = stream::try_unfold(Some((records, position)), |state| async {
        let Some((mut records, mut position)) = state else { return Ok(None) };
        let mut frame = Frame::default();
        let mut bytes = 0;
        while bytes < Frame::COPY_BYTES && frame.commit.is_none() {
            match records.try_next().await?.map(vacated).transpose()? {
                Some(entry) => {
                    bytes += entry.size();
                    frame.entries.push(entry);
                }
                None => frame.commit = Some(0),
            }
        }
        let encoded = Bytes::from(position.encode(&frame));
        Ok(Some((encoded, frame.commit.is_none().then_some((records, position)))))
    });
    stream::iter([Ok(start.into())]).chain(frames)
}

/// Whether a store could take in this value of a record.
pub(crate) fn is_sound(record: &Record, value: &[u8]) -> bool {
    match record {
        Record::Meta => false,
        Record::Shape(_) => Shape::decode(value).is_ok(),
        // Each kind of store would read any other field in its own way.
        Record::Seat(..) => BareSeat::decode(value).is_ok_and(|seat| seat.encode_to_vec() == value),
        Record::Register(..) => true,
    }
}

/// Reads a backup. As an iterator it gives the records after [`Meta`], and then an error
/// if the file is not whole.
pub(crate) struct Backup<F = File> {
    pub meta: Meta,
    reader: Reader<F>,
    entries: std::vec::IntoIter<Entry>,
    ended: bool,
}

impl Backup {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Self::new(File::open(path)?)
    }
}

impl<F: Read + Seek> Backup<F> {
    pub(crate) fn new(mut file: F) -> io::Result<Self> {
        let mut start = Vec::new();
        (&mut file).take(32).read_to_end(&mut start)?;
        let reader = Reader::new(file, TITLE)?.ok_or_else(|| unknown_title(&start))?;
        let entries = Vec::new().into_iter();
        let mut backup = Self { meta: Meta::default(), reader, entries, ended: false };
        let first = backup.next().transpose()?.filter(|entry| entry.key == Record::Meta.key());
        let meta = first.and_then(|entry| entry.value);
        backup.meta = Meta::decode(meta.ok_or_else(|| io::Error::other("it names no store"))?)?;
        Ok(backup)
    }

    fn read_frame(&mut self) -> io::Result<()> {
        self.ended = true;
        let frame = self.reader.read()?;
        let Some(frame) = frame.filter(|frame| frame.commit.is_none() || self.reader.unread() == 0)
        else {
            let offset = self.reader.position.offset;
            return Err(io::Error::other(format!(
                "it is damaged or cut short after byte {offset}"
            )));
        };
        if !frame.deleted_spaces.is_empty() {
            return Err(io::Error::other("it deletes a space, which no backup does"));
        }
        self.entries = frame.entries.into_iter();
        self.ended = frame.commit.is_some();
        Ok(())
    }
}

impl<F: Read + Seek> Iterator for Backup<F> {
    type Item = io::Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.entries.len() == 0 && !self.ended {
            if let Err(cause) = self.read_frame() {
                return Some(Err(cause));
            }
        }
        self.entries.next().map(Ok)
    }
}

fn unknown_title(start: &[u8]) -> io::Error {
    let start = String::from_utf8_lossy(start);
    let version = start.lines().next().and_then(|line| line.strip_prefix("slmem-backup "));
    io::Error::other(match version.and_then(|version| version.parse::<u32>().ok()) {
        Some(version @ 2..) => format!("it has format {version}, and this slmem knows only 1"),
        _ => "it is not a backup, or its beginning is damaged".into(),
    })
}
