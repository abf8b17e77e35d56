//! Backups: a whole store at one instant, in a file that any kind of store can take in.
//!
//! A restored store has a new identity, and all its seats are free. So a client of the
//! original gets an error, and cannot write with an epoch that was fenced after the backup.

pub(crate) mod file;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::io::{self, Read, Seek};
use std::path::Path;

use bytes::Bytes;
use futures::stream::{self, Stream, TryStreamExt};
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::v1::BackupRequest;
use slmem_proto::v1::backups_client::BackupsClient;
use slmem_proto::{Error, Reason, Result};
use tempfile::NamedTempFile;
use tokio::io::AsyncWriteExt;

use crate::config::{Config, StoreKind};
use crate::store::disk::{self, Folder};
use crate::store::etcd;
use crate::store::layout::{self, Entry, Record};
use crate::store::local::Local;
use crate::store::long_work::blocking;
use file::Backup;

const NOT_OFFERED: &str = "it offers no backups; name a server, not a proxy or a gateway, and \
                           one that is newer than version 0.1.0";

/// What a backup holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contents {
    /// The identity of the store that it was taken from.
    pub store: u64,
    /// How many spaces.
    pub spaces: u64,
    /// How many registers.
    pub registers: u64,
    /// The bytes of the registers' values.
    pub bytes: u64,
}

/// Backs up a running store into a new file, which appears only once it has been verified.
///
/// `servers` are one or more servers of that store, joined by commas.
pub async fn save(servers: &str, credentials: &Credentials, path: &Path) -> Result<Contents> {
    if servers.contains('+') {
        return Err(Error::invalid("a backup is of one store; back up each of a list by itself"));
    }
    let mut saved = Err(Error::invalid("name a server"));
    for wire in Wire::each(servers, credentials)? {
        let url = wire.url().to_owned();
        let call = async { BackupsClient::new(wire).backup(BackupRequest {}).await };
        let data = stream::once(call).map_ok(tonic::Response::into_inner).try_flatten();
        let data = data.map_ok(|response| response.data).map_err(|status| {
            let mut error = match status.code() {
                tonic::Code::Unimplemented => Error::invalid(NOT_OFFERED),
                _ => Error::from(status),
            };
            error.message = format!("cannot back up {url}: {error}");
            error
        });
        saved = write(data, path).await;
        if !saved.as_ref().is_err_and(|error| error.reason == Reason::Unavailable) {
            break;
        }
    }
    saved
}

/// Backs up the latest whole state that can be read from the folder of a disk store that
/// will not start. The folder is not changed. Returns that state's count of commits too.
///
/// Later commits are left out, though they may have been acknowledged.
pub async fn salvage(folder: &Path, path: &Path) -> Result<(Contents, u64)> {
    let source = folder.to_owned();
    let found = blocking(move || {
        disk::salvage(&Folder::at(&source)).map_err(|cause| unusable(&source, cause))
    });
    let found = found.await?;
    let records = found.records.into_iter().map(|(key, value)| Ok(Entry::new(key, value)));
    Ok((write(file::encode(stream::iter(records)), path).await?, found.commit))
}

/// Reads a whole backup and checks every checksum.
pub async fn verify(path: &Path) -> Result<Contents> {
    let path = path.to_owned();
    blocking(move || Backup::open(&path).and_then(count).map_err(|cause| unusable(&path, cause)))
        .await
}

/// Makes `config.store` a copy of the backup, under a new identity. The backup is verified
/// first, and a store that holds anything is refused. If the restore is interrupted, no
/// server will use the store until it has been run again.
///
/// A memory store lasts only as long as its server: see [`Config::restore`].
pub async fn restore(path: &Path, config: &Config) -> Result<Contents> {
    let (contents, backup) = open_verified(path).await?;
    let meta = backup.meta.succeeded();
    match config.store.clone() {
        StoreKind::Memory => {
            let message = "a memory store ends with its server, so use `slmem serve --restore`";
            return Err(Error::invalid(message));
        }
        StoreKind::Disk(folder) => {
            let restoring = blocking(move || {
                disk::restore(&Folder::at(&folder), meta, backup).map_err(|cause| {
                    let message = format!("cannot restore into {}: {cause}", folder.display());
                    Error::not_done(Reason::Unavailable, message)
                })
            });
            restoring.await?;
        }
        StoreKind::Etcd(members) => {
            let records = backup.map(|entry| entry.map_err(|cause| unusable(path, cause)));
            etcd::restore(config, &members, meta, records).await?;
        }
    }
    Ok(contents)
}

/// A memory store that starts as a copy of a backup.
pub(crate) async fn restore_in_memory(path: &Path, config: &Config) -> Result<Local> {
    let (_, backup) = open_verified(path).await?;
    let path = path.to_owned();
    let config = config.clone();
    blocking(move || {
        let meta = backup.meta.succeeded();
        Local::holding(&config, meta, backup).map_err(|cause| unusable(&path, cause))
    })
    .await
}

async fn open_verified(path: &Path) -> Result<(Contents, Backup)> {
    Ok((verify(path).await?, Backup::open(path).map_err(|cause| unusable(path, cause))?))
}

fn unusable(path: &Path, cause: impl Display) -> Error {
    Error::invalid(format!("{}: {cause}", path.display()))
}

/// Checks that a backup holds what a store can take in, in order, and counts that.
fn count(backup: Backup<impl Read + Seek>) -> io::Result<Contents> {
    let mut contents = Contents { store: backup.meta.identity, ..Contents::default() };
    let mut previous = Record::Meta.key();
    for entry in backup {
        let Entry { key, value } = entry?;
        let record = Record::parse(key.as_bytes()).filter(|_| key > previous);
        let sound = record.zip(value).filter(|(record, value)| file::is_sound(record, value));
        let (record, value) = sound.ok_or_else(|| {
            io::Error::other(format!("{key:?} is not a record of a space, or is out of order"))
        })?;
        if record.space() != layout::space_of(&previous) {
            contents.spaces += 1;
        }
        if let Record::Register(..) = record {
            contents.registers += 1;
            contents.bytes += value.len() as u64;
        }
        previous = key;
    }
    Ok(contents)
}

async fn write(data: impl Stream<Item = Result<Bytes>>, path: &Path) -> Result<Contents> {
    let failed = |cause: io::Error| unusable(path, cause);
    if path.exists() {
        return Err(unusable(path, "it exists already, and a backup never replaces a file"));
    }
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let directory = std::fs::File::open(folder).map_err(failed)?;
    let file = NamedTempFile::new_in(folder).map_err(failed)?;
    // A slow disk must not keep this thread from answering the server's pings.
    let mut writer = tokio::fs::File::from_std(file.as_file().try_clone().map_err(failed)?);
    let mut data = Box::pin(data);
    while let Some(bytes) = data.try_next().await? {
        writer.write_all(&bytes).await.map_err(failed)?;
    }
    writer.flush().await.map_err(failed)?;
    let path = path.to_owned();
    let finish = move |path: &Path| {
        file.as_file().sync_all()?;
        let contents = count(Backup::open(file.path())?)?;
        file.persist_noclobber(path)?;
        directory.sync_all().map(|()| contents)
    };
    blocking(move || finish(&path).map_err(|cause| unusable(&path, cause))).await
}
