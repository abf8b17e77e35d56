//! `health`: the check that a container runs.

use std::time::Duration;

use clap::Args;
use slmem_proto::Error;
use slmem_proto::dial::Wire;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::CredentialFlags;
use crate::output::say;

const TIMEOUT: Duration = Duration::from_secs(3);

/// Ask a server, proxy, gateway or worker whether it is serving
#[derive(Args)]
#[command(after_help = "Example:\n  slmem health --server 127.0.0.1:7411")]
pub(crate) struct Health {
    /// Whom to ask
    #[arg(long, value_name = "URL", default_value = "127.0.0.1:7411")]
    server: String,
    #[command(flatten)]
    access: CredentialFlags,
}

impl Health {
    pub(crate) async fn run(self) -> Outcome {
        let mut client = HealthClient::new(Wire::new(&self.server, &self.access.credentials()?)?);
        let cause = match tokio::time::timeout(TIMEOUT, client.check(HealthCheckRequest::default()))
            .await
        {
            Ok(Ok(health)) if health.get_ref().status() == ServingStatus::Serving => {
                say!("serving");
                return Ok(Finding::Holds);
            }
            Ok(Ok(_)) => "its store cannot answer, or it cannot reach its server".into(),
            Ok(Err(status)) => Error::from(status).message,
            Err(_) => "it did not answer in time".into(),
        };
        Err(Failure::service(format!("{} is not serving: {cause}", self.server)))
    }
}
