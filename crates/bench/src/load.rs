//! An HTTP client small enough to leave the cores to the server.

use std::time::{Duration, Instant};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::sleep,
};

use crate::rig::name;

const CONNECTIONS: u64 = 32;

pub(crate) struct Client(TcpStream, Vec<u8>);

/// What a spell of lookups came to.
pub(crate) struct Load {
    pub rate: f64,
    /// In milliseconds.
    pub p99: f64,
    /// Replies that were not a 200 with the right matches.
    pub errors: usize,
}

impl Client {
    pub(crate) async fn connect(port: u16) -> Self {
        loop {
            if let Ok(socket) = TcpStream::connect(("127.0.0.1", port)).await {
                return Self(socket, Vec::with_capacity(8192));
            }
            sleep(Duration::from_millis(5)).await;
        }
    }

    pub(crate) async fn get(&mut self, path: &str) -> (u16, &str) {
        self.0.write_all(format!("GET {path} HTTP/1.1\r\nhost: bench\r\n\r\n").as_bytes()).await.unwrap();
        self.1.clear();
        loop {
            assert!(self.0.read_buf(&mut self.1).await.unwrap() > 0, "the server hung up");
            let Some((head, body)) = str::from_utf8(&self.1).unwrap_or_default().split_once("\r\n\r\n") else {
                continue;
            };
            if head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()) == Some(body.len()) {
                let (status, start) = (head[9..12].parse().unwrap(), head.len() + 4);
                return (status, str::from_utf8(&self.1[start..]).unwrap());
            }
        }
    }

    /// Looks up `name(n)`, and returns the reply if it names one owner.
    pub(crate) async fn owner(&mut self, n: u64) -> Option<&str> {
        let (status, body) =
            self.get(&format!("/xrpc/dev.keytrace.reverseLookup?type=github&subject={}", name(n))).await;
        (status == 200 && body.contains("\"total\":1,")).then_some(body)
    }

    pub(crate) async fn until_found(&mut self, n: u64, every: Duration) {
        while self.owner(n).await.is_none() {
            if !every.is_zero() {
                sleep(every).await;
            }
        }
    }
}

/// Looks up random names among the first `count`.
pub(crate) async fn lookups(port: u16, count: u64, over: impl Fn(Duration) -> bool) -> Load {
    spell(port, over, async |client| client.owner(fastrand::u64(..count)).await.is_some()).await
}

/// Has each connection ask as fast as it is answered, until `over` says so. `ask` says whether the reply was right.
pub(crate) async fn spell(port: u16, over: impl Fn(Duration) -> bool, ask: impl AsyncFn(&mut Client) -> bool) -> Load {
    let (began, over) = (Instant::now(), &over);
    let connection = async |_| {
        let (mut client, mut times, mut errors) = (Client::connect(port).await, Vec::new(), 0);
        while !over(began.elapsed()) {
            let asked = Instant::now();
            errors += usize::from(!ask(&mut client).await);
            times.push(asked.elapsed());
        }
        (times, errors)
    };
    let (times, errors): (Vec<_>, Vec<_>) =
        futures::future::join_all((0..CONNECTIONS).map(connection)).await.into_iter().unzip();
    let times = times.concat();
    Load { rate: times.len() as f64 / began.elapsed().as_secs_f64(), p99: p99(times), errors: errors.iter().sum() }
}

/// In milliseconds.
pub(crate) fn p99(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() * 99 / 100].as_secs_f64() * 1000.0
}
