//! What packing a session's messages gains.

use std::time::Duration;

use slmem_client::{Client, Options};

use super::{Effort, Ratio, Spaces, case, interleave};
use crate::Result;

/// For each workload, its name, and its rate with packing as a multiple of its rate without.
pub async fn packing(
    server: &str,
    options: &Options,
    effort: Effort,
) -> Result<Vec<(String, Ratio)>> {
    let mut clients = Vec::new();
    for packs in [true, false] {
        let mut options = options.clone();
        options.packs = packs;
        clients.push(Client::connect_with(server, &options).await?);
    }
    let mut ratios = Vec::new();
    for implementation in ["direct", "strong"] {
        for (workload, values_change) in [("values change", true), ("at rest", false)] {
            let rate = async |client, length: Duration| {
                let spaces = Spaces::new(client);
                let sample = if values_change {
                    spaces.busy_scans(implementation, length).await?
                } else {
                    spaces.quiet_scans(implementation, length).await?
                };
                Ok(sample.rate)
            };
            let cases = [
                case("packed", |length| rate(&clients[0], length)),
                case("plain", |length| rate(&clients[1], length)),
            ];
            let figures = interleave(&cases, effort).await?;
            ratios.push((format!("{implementation}, {workload}"), figures[0].over(&figures[1])));
        }
    }
    Ok(ratios)
}
