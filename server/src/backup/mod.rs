//! Backups: a whole store at one instant, in a file that any kind of store can take in.
//!
//! A restored store has a new identity, and all its seats are free. So a client of the
//! original gets an error, and cannot write with an epoch that was fenced after the backup.

pub(crate) mod file;

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use bytes::Bytes;
use futures::stream::{self, Stream, TryStreamExt};
use slmem_proto::dial::{Credentials, Wire};
use slmem_proto::v1::BackupRequest;
use slmem_proto::v1::backups_client::BackupsClient;
use slmem_proto::{Error, Reason, Result};
use tempfile::NamedTempFile;

use crate::store::layout::{Entry, Record};
use crate::store::{blocking, disk, etcd};
use crate::{Config, StoreKind};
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
        let found = disk::salvage(&source).and_then(|found| found.meta().map(|_| found));
        found.map_err(|cause| unusable(&source, cause))
    });
    let found = found.await?;
    let records = found.records.into_iter().map(|(key, value)| Ok(Entry::new(key, value)));
    Ok((write(file::encode(stream::iter(records)), path).await?, found.commit))
}

/// Reads a whole backup and checks every checksum.
pub async fn verify(path: &Path) -> Result<Contents> {
    let path = path.to_owned();
    blocking(move || count(&path).map_err(|cause| unusable(&path, cause))).await
}

/// Makes `config.store` a copy of the backup, under a new identity. The backup is verified
/// first, and a store that holds anything is refused.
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
            let refusal = |folder: &Path, cause| disk::refusal(folder, &cause);
            blocking(move || disk::create(&folder, meta, backup).map_err(|e| refusal(&folder, e)))
                .await?;
        }
        StoreKind::Etcd(members) => {
            let records = backup.map(|entry| entry.map_err(|cause| unusable(path, cause)));
            etcd::restore(config, &members, meta, records).await?;
        }
    }
    Ok(contents)
}

pub(crate) async fn open_verified(path: &Path) -> Result<(Contents, Backup)> {
    Ok((verify(path).await?, Backup::open(path).map_err(|cause| unusable(path, cause))?))
}

pub(crate) fn unusable(path: &Path, cause: impl Display) -> Error {
    Error::invalid(format!("{}: {cause}", path.display()))
}

fn count(path: &Path) -> io::Result<Contents> {
    let (backup, mut spaces) = (Backup::open(path)?, HashSet::new());
    let mut contents = Contents { store: backup.meta.identity, ..Contents::default() };
    for entry in backup {
        let Entry { key, value } = entry?;
        let record = Record::parse(key.as_bytes()).filter(|record| *record != Record::Meta);
        let (record, value) = record
            .zip(value)
            .ok_or_else(|| io::Error::other(format!("{key:?} is not a record of a space")))?;
        spaces.insert(record.space().to_owned());
        if let Record::Register(..) = record {
            contents.registers += 1;
            contents.bytes += value.len() as u64;
        }
    }
    Ok(Contents { spaces: spaces.len() as u64, ..contents })
}

async fn write(data: impl Stream<Item = Result<Bytes>>, path: &Path) -> Result<Contents> {
    let failed = |cause: io::Error| unusable(path, cause);
    if path.exists() {
        return Err(unusable(path, "it exists already, and a backup never replaces a file"));
    }
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let directory = std::fs::File::open(folder).map_err(failed)?;
    let (mut file, mut data) = (NamedTempFile::new_in(folder).map_err(failed)?, Box::pin(data));
    while let Some(bytes) = data.try_next().await? {
        file.write_all(&bytes).map_err(failed)?;
    }
    let path = path.to_owned();
    let finish = move |path: &Path| {
        file.as_file().sync_all()?;
        let contents = count(file.path())?;
        file.persist_noclobber(path)?;
        directory.sync_all().map(|()| contents)
    };
    blocking(move || finish(&path).map_err(|cause| unusable(&path, cause))).await
}

#[cfg(test)]
mod tests {
    use slmem_proto::listen::Listener;
    use tokio_util::sync::CancellationToken;

    use super::*;

    #[tokio::test]
    async fn a_listener_without_backups_is_explained_and_leaves_no_file() {
        let (listener, folder) = (Listener::local().await.unwrap(), tempfile::tempdir().unwrap());
        let address = listener.address().to_string();
        tokio::spawn(listener.serve(Default::default(), &[], CancellationToken::new()));
        let saved = save(&address, &Credentials::default(), &folder.path().join("backup")).await;
        assert!(saved.unwrap_err().message.contains("newer than version 0.1.0"));
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
