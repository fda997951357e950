use axum::routing::get;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    sync::{Notify, mpsc},
};

use super::*;

async fn ask(router: Router, stop: CancellationToken) -> (TcpStream, tokio::task::JoinHandle<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = connect(listener.local_addr().unwrap()).await;
    (client, tokio::spawn(serve(listener, router, stop)))
}

async fn connect(address: std::net::SocketAddr) -> TcpStream {
    let mut client = TcpStream::connect(address).await.unwrap();
    client.write_all(b"GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await.unwrap();
    client
}

async fn body(mut client: TcpStream) -> String {
    let mut reply = String::new();
    client.read_to_string(&mut reply).await.unwrap();
    reply.split_once("\r\n\r\n").unwrap().1.into()
}

#[tokio::test]
async fn only_a_request_that_takes_more_than_a_turn_leaves_its_connections_thread() {
    let this_thread = || std::thread::current().name().unwrap().to_owned();
    for (turns, expected) in [(1, "http".into()), (2, this_thread())] {
        let handler = move || async move {
            for _ in 0..turns {
                tokio::task::yield_now().await;
            }
            this_thread()
        };
        let (client, _) = ask(Router::new().route("/", get(handler)), CancellationToken::new()).await;
        assert_eq!(body(client).await, expected);
    }
}

#[tokio::test]
async fn a_request_that_has_moved_is_waited_for_on_the_way_out() {
    let stop = CancellationToken::new();
    let release = Arc::new(Notify::new());
    let stopping = stop.clone();
    let released = release.clone();
    let handler = move || async move {
        stopping.cancel();
        released.notified().await;
        "finished"
    };
    let (client, mut serving) = ask(Router::new().route("/", get(handler)), stop).await;
    assert!(timeout(Duration::from_millis(200), &mut serving).await.is_err());
    release.notify_one();
    assert_eq!(body(client).await, "finished");
    serving.await.unwrap();
}

#[tokio::test]
async fn a_request_that_has_moved_ends_when_its_client_hangs_up() {
    let (sender, mut requests) = mpsc::unbounded_channel();
    let handler = move || async move {
        let is_dropped = CancellationToken::new();
        let _guard = is_dropped.clone().drop_guard();
        tokio::time::sleep(Duration::from_millis(10)).await;
        sender.send(is_dropped).unwrap();
        std::future::pending::<()>().await;
    };
    let (client, _) = ask(Router::new().route("/", get(handler)), CancellationToken::new()).await;
    let is_dropped = requests.recv().await.unwrap();
    drop(client);
    assert!(timeout(REQUEST_TIME / 2, is_dropped.cancelled()).await.is_ok());
}

#[tokio::test]
async fn clients_that_do_not_read_lose_their_replies_to_those_that_do() {
    const SIZE: usize = 15 << 20;
    let router = Router::new().route("/", get(async || "x".repeat(SIZE)));
    let (first, _) = ask(router, CancellationToken::new()).await;
    let address = first.peer_addr().unwrap();
    let has_begun = async |client: &TcpStream| client.peek(&mut [0]).await.unwrap();
    has_begun(&first).await;
    let second = connect(address).await;
    has_begun(&second).await;

    // Each of these is read before the next is asked for, so together they take the room of one.
    for _ in 0..3 {
        assert_eq!(body(connect(address).await).await.len(), SIZE);
    }
    assert!(body(first).await.len() < SIZE);
    assert_eq!(body(second).await.len(), SIZE);
}
