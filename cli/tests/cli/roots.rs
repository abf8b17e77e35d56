//! `https://` with the system's CA roots, which `SSL_CERT_FILE` stands in for.

use crate::processes::{Daemon, Ended, command};
use crate::security::Certificates;

#[test]
fn the_systems_roots_are_trusted_and_their_absence_is_explained() {
    let Certificates { authority, certificate, key, _folder } = Certificates::new();
    let other = Certificates::new();
    let server = Daemon::start(&format!("slmem serve --tls-cert {certificate} --tls-key {key}"));
    let address = server.url.trim_start_matches("https://");
    let with_roots = |file: &str| {
        let mut health = command(&format!("slmem health --server https://{address}"));
        Ended::of(health.env("SSL_CERT_FILE", file).env_remove("SSL_CERT_DIR"))
    };
    with_roots(&authority).expect(0, "serving");
    with_roots(&other.authority).expect(4, "certificate");
    with_roots("/dev/null").expect(2, "--tls-ca");
}
