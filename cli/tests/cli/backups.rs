//! `backup` and `restore`, between every kind of store.

use std::fs;
use std::path::Path;
use std::time::Duration;

use slmem_client::Client;
use slmem_proto::Reason;
use slmem_proto::v1::{Open, Step};

use crate::etcd::Cluster;
use crate::processes::{Daemon, sh};
use crate::raw::{Raw, open, write};

#[tokio::test(flavor = "multi_thread")]
async fn memory_and_disk_stores_restore_into_each_other() {
    let folder = tempfile::tempdir().unwrap();
    let disk = |name| format!("disk:{}", folder.path().join(name).display());
    copies("memory", &disk("restored")).await;
    copies(&disk("original"), "memory").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn an_etcd_store_is_backed_up_and_restored() {
    let cluster = Cluster::start(1, "");
    copies(&cluster.store(), &format!("{} --etcd-prefix restored/", cluster.store())).await;
}

async fn copies(from: &str, to: &str) {
    let folder = tempfile::tempdir().unwrap();
    let original = Daemon::start(&format!("slmem serve --store {from}"));
    let file = folder.path().join("backup").display().to_string();
    let client = Client::connect(&original.url).await.unwrap();
    let mut board = client.join("board", 2).process(0).snapshot::<u8>().await.unwrap();
    board.update(&7).await.unwrap();
    let mut writer = Raw::open(&original.url, open("pair", Some(0))).await.unwrap();
    let filler = (0..300).map(|key| write(&format!("m{key}"), vec![1; 5000]));
    let ends = [write("a", "0"), write("z", "0")];
    writer.run(0, &filler.chain(ends).collect::<Vec<_>>()).await.unwrap();

    // `a` is always written first, and many pages lie between the two.
    let seat = writer.seat.clone();
    let (stop, mut stopped) = tokio::sync::oneshot::channel();
    let writing = tokio::spawn(async move {
        for round in (1..).take_while(|_| stopped.try_recv().is_err()) {
            let pair = ["a", "z"].map(|key| write(key, round.to_string()));
            writer.run(300 + 2 * round, &pair).await.unwrap();
        }
    });
    let saved = sh!("slmem backup {file} --json --server {}", original.url).json(0);
    stop.send(()).unwrap();
    writing.await.unwrap();
    assert_eq!(saved["spaces"], 2);
    sh!("slmem backup {file} --server {}", original.url).expect(2, "exists already");

    let restored = if to == "memory" {
        sh!("slmem restore {file} --store memory").expect(2, "serve --restore");
        Daemon::start(&format!("slmem serve --restore {file}"))
    } else {
        assert_eq!(sh!("slmem restore {file} --json --store {to}").json(0), saved);
        assert!(sh!("slmem restore {file} --store {to}").errors.contains("already holds"));
        Daemon::start(&format!("slmem serve --store {to}"))
    };
    let url = &restored.url;
    assert_eq!(Raw::resume(url, &seat).await.err().unwrap().reason, Reason::StoreChanged);
    let successor = Open { succeeds: seat.holder, ..open("pair", Some(0)) };
    assert_eq!(Raw::open(url, successor).await.err().unwrap().reason, Reason::Fenced);

    let mut reader = Raw::open(url, open("pair", Some(0))).await.unwrap();
    let values = reader.run(0, &["a", "z", "m299"].map(Step::read)).await.unwrap();
    let round =
        |at: usize| str::from_utf8(values[at].as_ref().unwrap()).unwrap().parse::<u64>().unwrap();
    assert!([round(1), round(1) + 1].contains(&round(0)), "{:?}", &values[..2]);
    assert_eq!((reader.seat.epoch, &values[2]), (2, &Some(vec![1; 5000].into())));
    let client = Client::connect(url).await.unwrap();
    let mut board = client.join("board", 2).process(0).snapshot::<u8>().await.unwrap();
    assert_eq!(board.scan().await.unwrap(), [Some(7), None]);
}

#[test]
fn a_damaged_or_newer_backup_is_refused_before_anything_is_made() {
    let folder = tempfile::tempdir().unwrap();
    let server = Daemon::start("slmem serve");
    let file = folder.path().join("backup");
    let store = folder.path().join("store");
    sh!("slmem write --server {} notes greeting hello", server.url).expect(0, "");
    sh!("slmem backup {} --server {}", file.display(), server.url)
        .expect(0, "1 space with 1 register ");
    sh!("slmem restore {} --check", file.display()).expect(0, "verified");

    let whole = fs::read(&file).unwrap();
    let refused = |bytes: &[u8], cause: &str| {
        fs::write(&file, bytes).unwrap();
        sh!("slmem restore {} --store disk:{}", file.display(), store.display()).expect(2, cause);
        assert!(!store.exists());
    };
    for at in (0..whole.len()).step_by(7) {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        refused(&flipped, "damaged");
        refused(&whole[..at], "damaged");
    }
    refused(&[&whole[..], b"more"].concat(), "damaged");
    refused(&[b"slmem-backup 2", &whole[14..]].concat(), "it has format 2");
}

#[tokio::test]
async fn a_restored_member_of_a_list_keeps_its_spaces_and_refuses_its_old_seats() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("backup").display().to_string();
    let one = Daemon::start("slmem serve");
    let other = Daemon::start("slmem serve");
    let list = format!("{}+{}", one.url, other.url);
    let client = Client::connect(&list).await.unwrap();
    let mut counters = Vec::new();
    for space in 0..40 {
        let join = client.join(&space.to_string(), 1).deadline(Duration::from_secs(60));
        counters.push(join.counter().await.unwrap());
        counters[space].inc().await.unwrap();
    }
    sh!("slmem backup {file} --server {list}").expect(2, "back up each");
    let saved = sh!("slmem backup {file} --json --server {}", one.url).json(0);
    let url = one.url.clone();
    drop(one);
    let _one = Daemon::start(&format!("slmem serve --listen {url} --restore {file}"));

    let client = Client::connect(&list).await.unwrap();
    let mut refused = 0;
    for (space, old) in counters.iter_mut().enumerate() {
        refused += u64::from(old.inc().await.is_err_and(|e| e.reason == Reason::StoreChanged));
        let join = client.join(&space.to_string(), 1).process(0).take_over(true);
        assert!(join.counter().await.unwrap().read().await.unwrap() >= 1);
    }
    assert!(refused > 0 && saved["spaces"] == refused);
}

#[test]
fn what_precedes_the_damage_in_a_disk_store_can_be_salvaged() {
    let folder = tempfile::tempdir().unwrap();
    let store = folder.path().join("store");
    let store = store.to_str().unwrap();
    let file = folder.path().join("backup").display().to_string();
    let server = Daemon::start(&format!("slmem serve --store disk:{store}"));
    for key in ["early", "needle", "late"] {
        sh!("slmem write --server {} notes {key} kept", server.url).expect(0, "");
    }
    drop(server);
    let log = Path::new(store).join("log");
    let mut bytes = fs::read(&log).unwrap();
    let needle = bytes.windows(6).position(|window| window == b"needle").unwrap();
    bytes[needle] ^= 1;
    fs::write(&log, &bytes).unwrap();

    sh!("slmem serve --listen 0 --store disk:{store}").expect(4, "slmem backup --salvage");
    sh!("slmem backup --salvage {store} {file}").expect(0, "as of commit 1;");
    assert!(fs::read(log).unwrap() == bytes);
    let server = Daemon::start(&format!("slmem serve --restore {file}"));
    sh!("slmem read --server {} notes early", server.url).expect(0, "kept");
    sh!("slmem read --server {} notes late", server.url).expect(0, "unset");
}
