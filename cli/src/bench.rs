//! `bench`: what a server and its objects cost.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use serde_json::json;
use slmem_client::{Client, Options};
use slmem_lab::bench::{self, CLIENTS, Effort, Figure, Growth, Shared, Spaces, case};
use slmem_lab::text;
use slmem_proto::listen::Listener;
use slmem_proxy::{Faults, Proxy};
use slmem_server::{Config, Server};
use tokio_util::sync::CancellationToken;

use crate::exit::{Failure, Finding, Outcome};
use crate::flags::{Access, duration};
use crate::output::say;

/// What the shared cases add in each direction, when they run for the second time.
const DELAY: Duration = Duration::from_millis(2);

/// Measure a server: rates, shared objects, contention and growth
#[derive(Args)]
#[command(after_help = "Example:\n  slmem bench --server 127.0.0.1:7411 --only rates")]
pub struct Bench {
    /// Measure this server, in place of one of its own
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// Only this part
    #[arg(long, value_name = "PART")]
    only: Option<Part>,
    /// How long one sample takes
    #[arg(long, value_name = "D", default_value = "500ms", value_parser = duration)]
    sample: Duration,
    /// How many samples of each case, taken in turns
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// Measure contention without the request to wait, to see what it is for
    #[arg(long)]
    no_courtesy: bool,
    /// Write the plot of growth
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: Access,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    Rates,
    Shared,
    Contention,
    Growth,
}

/// Serves on a thread of its own for the rest of this process, and gives the URL.
async fn on_own_thread(
    serve: impl AsyncFnOnce(Listener) -> slmem_proto::Result<()> + Send + 'static,
) -> Outcome<String> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Failure::service)?;
    let (tell, told) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || {
        runtime.block_on(async {
            let listener = Listener::local().await?;
            let _ = tell.send(format!("http://{}", listener.address()));
            serve(listener).await
        })
    });
    told.await.map_err(|_| Failure::service("cannot listen on loopback"))
}

async fn own_server() -> Outcome<String> {
    on_own_thread(async |listener| {
        Server::open(Config::default()).await?.serve(listener, CancellationToken::new()).await
    })
    .await
}

/// Starts a proxy that delays every message to and from a server.
async fn own_proxy(server: &str, options: &Options) -> Outcome<String> {
    let (server, credentials) = (server.to_owned(), options.credentials.clone());
    on_own_thread(async move |listener| {
        let mut faults = Faults::default();
        faults.delay = DELAY;
        Proxy::new(&server, &credentials, faults)?.serve(listener, CancellationToken::new()).await
    })
    .await
}

impl Bench {
    pub async fn run(self) -> Outcome {
        let mut options = Options::default();
        options.credentials = self.access.credentials()?;
        let server = match &self.server {
            Some(server) => server.clone(),
            None => own_server().await?,
        };
        let client = &Client::connect_with(&server, &options).await?;
        let (effort, mut object) =
            (Effort { sample: self.sample, repeats: self.repeats.into() }, json!({}));
        let wanted = |part| self.only.is_none_or(|only| only == part);
        let show = |title: &str, body: String| {
            if !self.json {
                say!("{title}\n{body}");
            }
        };
        let lines = |figures: &[Figure]| {
            figures.iter().map(Figure::to_string).collect::<Vec<_>>().join("\n")
        };

        if wanted(Part::Rates) {
            let spaces = || Spaces::new(client);
            let mut cases = vec![
                case("register read", move |length| async move {
                    Ok(spaces().steps(CLIENTS, false, length).await?.rate)
                }),
                case("register write", move |length| async move {
                    Ok(spaces().steps(CLIENTS, true, length).await?.rate)
                }),
            ];
            for name in ["strong", "double-collect"] {
                let scans =
                    move |length| async move { Ok(spaces().quiet_scans(name, length).await?.rate) };
                let updates = move |length| async move {
                    Ok(spaces().lone_updates(name, length).await?.rate)
                };
                cases.extend([
                    case(&format!("{name}: quiet scan"), scans),
                    case(&format!("{name}: uncontended update"), updates),
                ]);
            }
            let figures = bench::interleave(&cases, effort).await?;
            show(
                "Operations a second: 16 clients, n = 8, 64-byte values; median (least to most)",
                lines(&figures),
            );
            object["rates"] = json!(figures);
        }
        if wanted(Part::Shared) {
            let mut rows = bench::shared(&server, &options, Duration::ZERO, effort).await?;
            if server.contains('+') {
                eprintln!(
                    "A proxy stands before one store, so the cases with a delay are left out."
                );
            } else {
                let proxy = own_proxy(&server, &options).await?;
                rows.extend(bench::shared(&proxy, &Options::default(), DELAY, effort).await?);
            }
            let title =
                "Shared by n processes, half of whose operations read; mean round trips (p99)";
            show(title, Shared::table(&rows));
            object["shared"] = json!(rows);
        }
        if wanted(Part::Contention) {
            let figures = bench::contention(client, !self.no_courtesy, effort).await?;
            show("Contention, n = 8", lines(&figures));
            object["contention"] = json!(figures);
        }
        if wanted(Part::Growth) {
            let rows = bench::growth(client, effort).await?;
            show("Growth: one client on a full snapshot", Growth::table(&rows));
            if let (Some(path), Some(svg)) = (&self.plot, Growth::plot(&rows).svg()) {
                text::save(path, |file| file.write_all(svg.as_bytes()))?;
            }
            object["growth"] = json!(rows);
        }
        if self.json {
            say!("{object}");
        }
        Ok(Finding::Holds)
    }
}
