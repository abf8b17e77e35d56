use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::processes::{Daemon, Ended, command, sh};

/// The paths of an authority, and of a certificate for loopback that it signed.
pub(crate) struct Certificates {
    pub authority: String,
    pub certificate: String,
    pub key: String,
    pub _folder: tempfile::TempDir,
}

impl Certificates {
    pub(crate) fn new() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, "a test's authority");
        let issuer =
            CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new(["127.0.0.1".to_owned()])
            .unwrap()
            .signed_by(&key, &issuer)
            .unwrap();
        let folder = tempfile::tempdir().unwrap();
        let save = |(name, pem): (&str, String)| {
            fs::write(folder.path().join(name), pem).unwrap();
            folder.path().join(name).display().to_string()
        };
        let [authority, certificate, key] =
            [("ca", issuer.pem()), ("cert", certificate.pem()), ("key", key.serialize_pem())]
                .map(save);
        Self { authority, certificate, key, _folder: folder }
    }
}

#[test]
fn every_listener_takes_tls_and_a_token_that_no_log_shows() {
    const SECRET: &str = "opensesame";
    let Certificates { authority, certificate, key, _folder: folder } = Certificates::new();
    let log = folder.path().join("log");
    let start = |line: &str| {
        let mut command = command(&format!(
            "slmem {line} --listen 0 --tls-cert {certificate} --tls-key {key} --tls-ca {authority} --log-json"
        ));
        let log = File::options().create(true).append(true).open(&log).unwrap();
        Daemon::spawn(command.env("SLMEM_TOKEN", SECRET).env("RUST_LOG", "trace").stderr(log))
    };
    let server = start("serve");
    let proxy = start(&format!("proxy --upstream {}", server.url));
    let worker = start("worker");
    let gateway = start(&format!("gateway --server {}", server.url));

    let calls = [
        format!("write --server {} s k v", server.url),
        format!("spaces --server {}", proxy.url),
        format!("control pending --proxy {}", proxy.url),
        format!(
            "run --object aba --processes 2 --ops 3 --proxy {} --worker {}",
            proxy.url, worker.url
        ),
    ];
    let with = |token: &str, call: &str| {
        Ended::of(command(&format!("slmem {call} --tls-ca {authority}")).env("SLMEM_TOKEN", token))
    };
    for call in &calls {
        with(SECRET, call).expect(0, "");
        with("wrong", call).expect(4, "token is missing or wrong");
        Ended::of(command(&format!("slmem {call}")).env("SLMEM_TOKEN", SECRET)).expect(4, "error");
    }
    with("", &format!("run --object aba --processes 1 --worker {}", worker.url))
        .expect(4, "token is missing or wrong");
    with("", &format!("spaces --server {}", gateway.url)).expect(4, "token is missing or wrong");
    with("", &format!("health --server {}", gateway.url)).expect(0, "serving");

    let log = fs::read_to_string(log).unwrap();
    assert!(log.contains(r#""message":"seated""#) && !log.contains(SECRET));
}

#[test]
fn listening_beyond_loopback_needs_a_token_or_a_flag() {
    for listener in ["serve", "worker", "gateway", "proxy --upstream 127.0.0.1:1"] {
        sh!("slmem {listener} --listen 0.0.0.0:0").expect(2, "--allow-anyone");
    }
}

#[test]
fn metrics_count_steps_and_need_the_token_too() {
    use std::io::{Read, Write};
    let mut server =
        Daemon::spawn(command("slmem serve --listen 0 --metrics 0").env("SLMEM_TOKEN", "t"));
    let address = server.announced("metrics on ");
    Ended::of(
        command(&format!("slmem write --server {} s k v", server.url)).env("SLMEM_TOKEN", "t"),
    )
    .expect(0, "");
    let get = |token: &str| {
        let mut socket = std::net::TcpStream::connect(&address).unwrap();
        let mut page = String::new();
        write!(socket, "GET /metrics HTTP/1.0\r\nAuthorization: Bearer {token}\r\n\r\n").unwrap();
        socket.read_to_string(&mut page).unwrap();
        page
    };
    assert!(get("t").contains("slmem_writes_total 1\n"));
    assert!(get("wrong").starts_with("HTTP/1.0 401"));
}

#[test]
fn every_listener_closes_a_connection_that_does_not_finish_its_handshake() {
    let Certificates { certificate, key, _folder, .. } = Certificates::new();
    let server = Daemon::start("slmem serve");
    let mut listeners = Vec::new();
    for tls in [String::new(), format!("--tls-cert {certificate} --tls-key {key}")] {
        for command in ["serve", "worker", "proxy --upstream URL", "gateway --server URL"] {
            let command = command.replace("URL", &server.url);
            listeners.push(Daemon::start(&format!("slmem {command} {tls}")));
        }
    }
    // Nothing, and the beginnings of HTTP/2, of HTTP/1 and of TLS.
    let openings: [&[u8]; 4] = [b"", b"PRI * HT", b"GET /metrics HTTP/1.1\r\n", b"\x16\x03\x01"];
    let mut connections = Vec::new();
    for listener in &listeners {
        for opening in openings {
            let mut connection = TcpStream::connect(&listener.url).unwrap();
            connection.write_all(opening).unwrap();
            connections.push(connection);
        }
    }
    for mut connection in connections {
        connection.set_read_timeout(Some(Duration::from_secs(25))).unwrap();
        if let Err(error) = connection.read_to_end(&mut Vec::new()) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset);
        }
    }
}
