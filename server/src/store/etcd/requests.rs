//! etcd's messages, and shorthand for the ones that slmem sends.

use bytes::Bytes;

pub(super) use pb::*;

#[allow(clippy::all, unreachable_pub)]
mod pb {
    tonic::include_proto!("etcdserverpb");
}

/// What each operation of a transaction found, which for a write is nothing.
pub(super) fn found(response: TxnResponse) -> impl Iterator<Item = Vec<KeyValue>> {
    response.responses.into_iter().map(|op| op.response_range.unwrap_or_default().kvs)
}

/// That `key` was last written at `revision`, or is absent if that is 0.
pub(super) fn unchanged(key: Bytes, revision: i64) -> Compare {
    let target = compare::CompareTarget::Mod.into();
    Compare { target, key, mod_revision: Some(revision), ..Compare::default() }
}

/// That no key of `range` has been written after `revision`.
pub(super) fn none_written_after(range: RangeRequest, revision: i64) -> Compare {
    let result = compare::CompareResult::Less.into();
    Compare { result, range_end: range.range_end, ..unchanged(range.key, revision + 1) }
}

pub(super) fn one(key: Bytes) -> RangeRequest {
    RangeRequest { key, ..RangeRequest::default() }
}

pub(super) fn range(range: RangeRequest) -> RequestOp {
    RequestOp { request: Some(request_op::Request::RequestRange(range)) }
}

pub(super) fn get(key: Bytes) -> RequestOp {
    range(one(key))
}

/// A put, or a delete if there is no value.
pub(super) fn set(key: Bytes, value: Option<Bytes>) -> RequestOp {
    let Some(value) = value else { return delete(one(key)) };
    RequestOp { request: Some(request_op::Request::RequestPut(PutRequest { key, value })) }
}

pub(super) fn delete(RangeRequest { key, range_end, .. }: RangeRequest) -> RequestOp {
    let request = DeleteRangeRequest { key, range_end };
    RequestOp { request: Some(request_op::Request::RequestDeleteRange(request)) }
}
