//! The network around the binary: a PDS, a Jetstream host, and the server process itself.

use std::{
    env,
    fmt::Display,
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use axum::{
    Json, Router,
    http::{StatusCode, Uri},
    response::IntoResponse,
};
use selfsame_claims::{CLAIM_COLLECTION, KEY_COLLECTION};
use selfsame_net::syntax::tid;
use selfsame_testkit::{NOON, Network, PDS, TestKey};
use serde_json::Value;
use tokio::{
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::protocol::frame::{
        Frame,
        coding::{Data, OpCode},
    },
};

use crate::{hostile::Crowd, load::Client};

pub(crate) const SIGNER: &str = "did:plc:benchmarksigner";
pub(crate) const OWNER: &str = "did:plc:benchmarkowner";
pub(crate) const DELAY: Duration = Duration::from_millis(50);

type Requests = Vec<(Instant, String)>;

pub(crate) struct Rig {
    pub network: Network,
    pub key: TestKey,
    /// While this holds a list, each request to the PDS is delayed, and noted with the time that it came.
    pub slow: Arc<Mutex<Option<Requests>>>,
    /// While this holds them, the hostile accounts answer for themselves.
    pub crowd: Arc<Mutex<Option<Arc<Crowd>>>>,
    pds: u16,
    pub jetstream: TcpListener,
}

/// A database of either kind, removed when this is dropped or at the end of the run.
pub(crate) struct Database {
    pub folder: tempfile::TempDir,
    pub postgres: Option<String>,
}

/// A process that listens on a port, and is killed when this is dropped.
pub(crate) struct Process {
    pub child: Child,
    pub port: u16,
}

impl Rig {
    pub(crate) async fn start() -> Self {
        let (network, key, slow) =
            (Network::default(), TestKey::new(SIGNER, "key"), Arc::<Mutex<Option<Vec<_>>>>::default());
        network.state().write(SIGNER, &format!("{KEY_COLLECTION}/key"), Some(key.record(&[])));
        let (shared, log) = (network.clone(), slow.clone());
        let crowd = Arc::<Mutex<Option<Arc<Crowd>>>>::default();
        let hostile = crowd.clone();
        let answer = async move |uri: Uri| {
            if uri.path().contains("listRepos") {
                return StatusCode::SERVICE_UNAVAILABLE.into_response();
            }
            let hostile = hostile.lock().unwrap().clone();
            if let Some(crowd) = hostile
                && let Some(reply) = crowd.answer(&uri).await
            {
                return reply.into_response();
            }
            let delayed = log.lock().unwrap().as_mut().map(|log| log.push((Instant::now(), uri.to_string())));
            sleep(delayed.map_or(Duration::ZERO, |()| DELAY)).await;
            if uri.path() == "/.well-known/atproto-did" {
                return OWNER.into_response();
            }
            let (status, body) = shared.state().answer(&format!("{PDS}{uri}").parse().unwrap(), &Value::Null);
            (StatusCode::from_u16(status).unwrap(), Json(body)).into_response()
        };
        let listener = listen().await;
        let pds = listener.local_addr().unwrap().port();
        tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
        Self { network, key, slow, crowd, pds, jetstream: listen().await }
    }

    /// The binary, with every address pointed at this rig.
    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let binary = env::var_os("SELFSAME_BIN")
            .map_or_else(|| env::current_exe().unwrap().with_file_name("selfsame"), PathBuf::from);
        let (mut command, here) = (Command::new(binary), format!("127.0.0.1:{}", self.pds));
        command.args(args).args([
            "--plc-url",
            PDS,
            "--trust",
            SIGNER,
            "--log",
            "error",
            "--dns-server",
            &here,
            "--connect-to",
            &format!("*=http://{here}"),
        ]);
        command.stdout(Stdio::null());
        command
    }

    /// Starts a server, and returns it once it is ready, with its end of the stream and how long that took.
    pub(crate) async fn serve(&self, database: &Database) -> (Process, WebSocketStream<TcpStream>, Duration) {
        // An earlier server may have given up on our silence, and left a new connection waiting.
        while timeout(Duration::from_millis(5), self.jetstream.accept()).await.is_ok() {}
        let (port, began) = (free_port().await, Instant::now());
        let stream = format!("ws://{}/subscribe", self.jetstream.local_addr().unwrap());
        // The relay never lists anything, so that only the work being measured is going on.
        let mut command = self.command(&[
            "serve",
            "--listen",
            &port.to_string(),
            "--jetstream",
            &stream,
            "--relay-url",
            "https://relay.example",
            "--rate-limit",
            "0",
        ]);
        database.give_to(&mut command);
        let process = Process { child: command.spawn().expect("selfsame is built"), port };
        let socket = self.accept().await;
        while Client::connect(port).await.get("/readyz").await.0 != 200 {
            sleep(Duration::from_millis(5)).await;
        }
        (process, socket, began.elapsed())
    }

    pub(crate) async fn accept(&self) -> WebSocketStream<TcpStream> {
        let (socket, _) = self.jetstream.accept().await.unwrap();
        socket.set_nodelay(true).unwrap();
        tokio_tungstenite::accept_async(socket).await.unwrap()
    }

    /// The WebSocket frame for a new account's claim to the GitHub name `name(n)`.
    pub(crate) fn claim_frame(&self, n: u64) -> Vec<u8> {
        let (did, name) = (did(n), name(n));
        let (record, _) = self.key.claim(&did, "github", &name, &format!("https://gist.github.com/{name}/{n:032x}"));
        commit(&did, n, CLAIM_COLLECTION, &record)
    }
}

impl Database {
    pub(crate) fn give_to(&self, command: &mut Command) {
        command
            .arg("--data-dir")
            .arg(self.folder.path())
            .args(self.postgres.iter().flat_map(|url| ["--database-url", url]));
    }

    /// Runs a command on it, which brings it up to date.
    pub(crate) fn migrate(&self, rig: &Rig, args: &[&str]) {
        let mut command = rig.command(args);
        self.give_to(&mut command);
        let output = tokio::task::block_in_place(|| command.output()).unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    pub(crate) async fn new() -> Self {
        let mut postgres = env::var("SELFSAME_BENCH_POSTGRES").ok();
        if let Some(url) = &mut postgres {
            let name = format!("bench_{}", fastrand::u32(..));
            crate::fill::on_postgres(url, &format!("CREATE DATABASE {name}")).await;
            *url = format!("{}/{name}", url.rsplit_once('/').unwrap().0);
        }
        Self { folder: tempfile::tempdir().unwrap(), postgres }
    }
}

impl Process {
    /// One of the kernel's figures for its memory.
    pub(crate) fn megabytes(&self, figure: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kilobytes = status.lines().find_map(|line| line.strip_prefix(figure)?.split_whitespace().nth(1));
        kilobytes.unwrap().parse::<f64>().unwrap() / 1000.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop((self.child.kill(), self.child.wait()));
    }
}

/// Spreads numbers out, so that neighbours in time are not neighbours in an index. `fill` does the same in SQL.
pub(crate) fn scatter(n: u64) -> u64 {
    n * 2_654_435_761 % 4_294_967_296 + 10_000_000_000
}

pub(crate) fn name(n: u64) -> String {
    format!("user{}", scatter(n))
}

pub(crate) fn did(n: u64) -> String {
    format!("did:plc:{}abcdefghijklm", scatter(n + 7))
}

pub(crate) fn commit(did: &str, n: u64, collection: &str, record: &dyn Display) -> Vec<u8> {
    let (rev, rkey, cid) = (tid(n + 1), tid(n), "b".repeat(59));
    let address = format!(r#""collection":"{collection}","rkey":"{rkey}""#);
    let fields = format!(r#"{{"rev":"{rev}","operation":"create",{address},"record":{record},"cid":"{cid}"}}"#);
    frame(did, n, "commit", &fields)
}

/// A version 1 message with its fields in Jetstream's order, framed for the wire.
pub(crate) fn frame(did: &str, n: u64, kind: &str, body: &dyn Display) -> Vec<u8> {
    let (text, mut wire) = (
        format!(r#"{{"did":"{did}","time_us":{},"kind":"{kind}","{kind}":{body}}}"#, NOON as u64 * 1000 + n),
        Vec::new(),
    );
    Frame::message(text, OpCode::Data(Data::Text), true).format(&mut wire).unwrap();
    wire
}

pub(crate) async fn free_port() -> u16 {
    listen().await.local_addr().unwrap().port()
}

async fn listen() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").await.unwrap()
}
