//! Reading a large range of keys, a page at a time.
//!
//! etcd walks every key of a range to count them, whatever the request's limit. Asking each
//! time for "all the rest" would therefore take quadratic time. So each request is confined
//! to the keys that share a prefix with its first key. The prefix gets longer when a page
//! fills, and shorter when the keys under it run out.

use bytes::Bytes;
use slmem_proto::Result;

use super::cluster::Cluster;
use super::requests::{KeyValue, RangeRequest, RangeResponse};

pub(super) struct Scan {
    /// The keys that are left, and how to read them.
    rest: RangeRequest,
    /// The length of the prefix.
    depth: usize,
    /// By how much the prefix shrinks next. It doubles while nothing is found.
    widening: usize,
}

impl Scan {
    /// Reads `range` in pages of at most its limit.
    pub(super) fn new(range: RangeRequest) -> Self {
        Self { depth: range.key.len().saturating_sub(2), widening: 1, rest: range }
    }

    /// The next keys, which are none only at the end.
    pub(super) async fn page(&mut self, cluster: &Cluster) -> Result<Vec<KeyValue>> {
        while let Some(request) = self.request() {
            let response = cluster.range(request.clone()).await?;
            self.advance(request, &response);
            if !response.kvs.is_empty() {
                return Ok(response.kvs);
            }
        }
        Ok(Vec::new())
    }

    pub(super) fn is_over(&self) -> bool {
        self.rest.key >= self.rest.range_end
    }

    /// Leaves out the keys before this one.
    pub(super) fn skip_to(&mut self, key: Bytes) {
        self.rest.key = key.max(self.rest.key.clone());
    }

    fn request(&mut self) -> Option<RangeRequest> {
        let RangeRequest { key, range_end, .. } = &self.rest;
        self.depth = self.depth.min(key.len());
        let mut end = key[..self.depth].to_vec();
        let range_end = match end.last_mut() {
            Some(last) if *last < u8::MAX => {
                *last += 1;
                range_end.clone().min(end.into())
            }
            _ => range_end.clone(),
        };
        (*key < range_end).then(|| RangeRequest { range_end, ..self.rest.clone() })
    }

    fn advance(&mut self, request: RangeRequest, response: &RangeResponse) {
        match (response.kvs.first(), response.kvs.last()) {
            (Some(first), Some(last)) if response.more => {
                self.depth = first.key.iter().zip(&last.key).take_while(|(a, b)| a == b).count();
                self.rest.key = [&last.key[..], b"\0"].concat().into();
                self.widening = 1;
            }
            (first, _) => {
                self.rest.key = request.range_end;
                self.depth = self.depth.saturating_sub(self.widening);
                self.widening = if first.is_some() { 1 } else { self.widening * 2 };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Scans as etcd would answer, and counts the requests and the keys that they walk.
    fn cost(mut keys: Vec<Bytes>) -> (usize, usize) {
        keys.sort();
        let key = "s/".into();
        let range_end = "s0".into();
        let mut scan = Scan::new(RangeRequest { key, range_end, limit: 64, ..Default::default() });
        let mut seen = Vec::new();
        let mut requests = 0;
        let mut walked = 0;
        while let Some(request) = scan.request() {
            let [from, to] = [&request.key, &request.range_end]
                .map(|bound| keys.partition_point(|key| key < bound));
            let page = &keys[from..to.min(from + 64)];
            let kvs = page.iter().map(|key| KeyValue { key: key.clone(), ..Default::default() });
            let response = RangeResponse { kvs: kvs.collect(), more: to > from + 64, header: None };
            scan.advance(request, &response);
            seen.extend_from_slice(page);
            requests += 1;
            walked += to - from;
        }
        assert_eq!(seen, keys);
        (requests, walked)
    }

    #[test]
    fn every_key_is_read_once_and_the_work_is_far_from_quadratic() {
        const COUNT: usize = 100_000;
        let names: [fn(usize) -> String; 3] = [
            |n| format!("s/space {n}\0h"),
            |n| format!("s/{:016x}\0rk", (n as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)),
            |n| format!("s/{}{}\0rnode/é{n}", n % 7, "long".repeat(50)),
        ];
        for name in names {
            let (requests, walked) = cost((0..COUNT).map(|n| name(n).into()).collect());
            // Open-ended requests would walk each key 780 times.
            assert!(requests < 4 * COUNT / 64 && walked < 60 * COUNT, "{requests}, {walked}");
        }
    }
}
