//! What etcd's errors mean to a client. Only `Unavailable` is retried, so an error that
//! waiting will not cure must get another reason.

use slmem_proto::{Error, Reason};
use tonic::{Code, Status};

pub(super) const AT_QUOTA: &str = "etcd is at its quota of stored bytes. Free some with \
    `slmem spaces delete --force` or raise --quota-backend-bytes, and then run \
    `etcdctl compact`, `etcdctl defrag --cluster` and `etcdctl alarm disarm`";

pub(super) fn translate(status: Status) -> Error {
    let said = status.message().to_owned();
    let too_large = |what: &str, flag: &str| {
        Error::not_done(Reason::TooLarge, format!("etcd refuses {what}; raise its {flag}"))
    };
    match status.code() {
        Code::OutOfRange if said.contains("compacted") => Error::unknown(
            Reason::ReplyGone,
            "a resent read has run, but etcd has compacted its reply away",
        ),
        // etcd may have applied a write that it then reports as over its quota.
        Code::ResourceExhausted if said.contains("space") => {
            Error::unknown(Reason::Exhausted, AT_QUOTA)
        }
        Code::InvalidArgument if said.contains("too many operations") => {
            too_large("a transaction of this many operations", "--max-txn-ops")
        }
        Code::InvalidArgument | Code::ResourceExhausted
            if said.contains("too large") || said.contains("larger than max") =>
        {
            too_large("a request of this size", "--max-request-bytes, to 1.5 MiB or more")
        }
        // Another member may serve it. The code of these has changed between versions.
        _ if said.contains("not supported for learner") || said.contains("not capable") => {
            Error::not_done(
                Reason::Unavailable,
                format!("this member of etcd cannot serve: {said}"),
            )
        }
        Code::PermissionDenied | Code::Unauthenticated => denied(&said),
        // Maintenance calls report these without a code of their own.
        _ if said.contains("user name is empty") || said.contains("permission denied") => {
            denied(&said)
        }
        Code::InvalidArgument | Code::FailedPrecondition => {
            Error::invalid(format!("etcd refuses the request: {said}"))
        }
        Code::Unimplemented => Error::invalid("that address serves something other than etcd"),
        Code::DataLoss => Error::unknown(Reason::Undecodable, format!("etcd is damaged: {said}")),
        _ => {
            let Error { outcome, message, .. } = status.into();
            Error::unknown(Reason::Unavailable, format!("etcd is unavailable: {message}"))
                .with_outcome(outcome)
        }
    }
}

fn denied(said: &str) -> Error {
    let message = format!(
        "etcd denies access ({said}). slmem cannot use etcd's passwords; \
         give it a client certificate with --etcd-cert and --etcd-key"
    );
    Error::not_done(Reason::Unauthenticated, message)
}

/// Whether TLS failed for a reason that trying again will not change.
pub(super) fn is_bad_certificate(error: &Error) -> bool {
    error.message.to_lowercase().contains("certificate")
}
