//! The client against a listener of our own.

use std::{
    io::Write,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Json, Router,
    extract::State,
    response::{IntoResponse, Redirect, Response},
};
use http::StatusCode;
use selfsame_net::{Actor, Error, Login, Net, NetConfig, Redirects, Request, Session, TxtResolver};
use serde_json::json;

type Log = Arc<Mutex<Vec<String>>>;

struct Txt;

#[async_trait::async_trait]
impl TxtResolver for Txt {
    async fn txt(&self, name: &str) -> Result<Vec<String>, Error> {
        match name {
            "_atproto.dns.test" => Ok(vec!["v=spf1".into(), "did=did:web:dns.test".into()]),
            "_atproto.servfail.test" => Err(Error::Unreachable("SERVFAIL".into())),
            _ => Ok(vec![]),
        }
    }
}

async fn site(State(log): State<Log>, request: http::request::Parts) -> Response {
    let header = |name: &str| request.headers.get(name).map_or("", |value| value.to_str().unwrap());
    let (host, path, token) = (header("host"), request.uri.path(), header("authorization"));
    log.lock().unwrap().push(format!("{host}{path} {token}").trim().to_owned());
    let tokens = |n: u8| Json(json!({ "accessJwt": format!("access{n}"), "refreshJwt": "refresh" })).into_response();
    match (host, path) {
        (_, "/go") => Redirect::temporary(request.uri.query().unwrap()).into_response(),
        (_, "/loop") => Redirect::temporary("/loop").into_response(),
        (_, "/stall") => std::future::pending().await,
        (_, "/bomb") => {
            let mut zip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            zip.write_all(&vec![0; 3 << 20]).unwrap();
            ([("content-encoding", "gzip")], zip.finish().unwrap()).into_response()
        }
        ("alice.test" | "copycat.test", "/.well-known/atproto-did") => "did:web:alice.test\r\n".into_response(),
        (_, "/.well-known/did.json") => Json(json!({
            "id": format!("did:web:{}", if host == "forged.test" { "alice.test" } else { host }),
            "alsoKnownAs": ["https://x.test", format!("at://{}", if host == "vain.test" { "alice.test" } else { host }), "at://copycat.test"],
            "service": [{ "id": "#atproto_pds", "type": "AtprotoPersonalDataServer", "serviceEndpoint": "https://pds.test" }],
        }))
        .into_response(),
        (_, "/xrpc/com.atproto.server.createSession") => tokens(1),
        (_, "/xrpc/com.atproto.server.refreshSession") => tokens(2),
        (_, "/xrpc/test.write") if token == "Bearer access2" => Json(json!({})).into_response(),
        (_, "/xrpc/test.write") => (StatusCode::BAD_REQUEST, Json(json!({ "error": "ExpiredToken" }))).into_response(),
        (_, "/xrpc/com.atproto.repo.listRecords") if request.uri.query().unwrap().contains("heavy") => {
            let page = log.lock().unwrap().len();
            let record = |n, objects| json!({ "uri": format!("at://a/b/{page}-{n}"), "value": vec![json!({}); objects] });
            let records: Vec<_> = (0..10).map(|n| record(n, if n == 0 { 2000 } else { 1000 })).collect();
            Json(json!({ "cursor": page.to_string(), "records": records })).into_response()
        }
        (_, "/xrpc/com.atproto.repo.listRecords") => {
            Json(json!({ "cursor": "again", "records": [{ "uri": "at://did:web:other.test/a.b.c/1", "value": {} }] })).into_response()
        }
        _ => StatusCode::NOT_FOUND.into_response(),
    }
}

async fn start() -> (Net, String, Log) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (origin, log) = (format!("http://{}", listener.local_addr().unwrap()), Log::default());
    tokio::spawn(axum::serve(listener, Router::new().fallback(site).with_state(log.clone())).into_future());
    let mut config = NetConfig::default();
    config.connect_to = vec![format!("*={origin}").parse().unwrap()];
    config.txt_resolver = Some(Arc::new(Txt));
    (Net::new(config).unwrap(), origin, log)
}

fn get(url: &str) -> Request {
    Request::get(url.parse().unwrap())
}

#[tokio::test]
async fn requests_to_loopback_are_paced_only_on_request() {
    for paced in [false, true] {
        let mut config = start().await.0.config().clone();
        config.requests_per_second = 1;
        config.timeout = Duration::from_secs(4);
        config.pace_loopback = paced;
        let net = Net::new(config).unwrap();
        let replies = futures::future::join_all((0..20).map(|_| net.send(get("https://a.test/")))).await;
        assert_eq!(replies.iter().any(|reply| matches!(reply, Err(Error::Busy { .. }))), paced);
    }
}

#[tokio::test]
async fn loopback_is_refused_directly_and_after_a_redirect() {
    let (net, origin, log) = start().await;
    for url in [format!("{origin}/secret"), format!("https://a.test/go?{origin}/secret")] {
        assert!(matches!(net.send(get(&url)).await, Err(Error::Refused(_))), "{url}");
    }
    assert_eq!(*log.lock().unwrap(), ["a.test/go"]);
    assert_eq!(net.send(get(&origin).trusted()).await.unwrap().status, 404);
}

#[tokio::test]
async fn credentials_do_not_follow_a_redirect_to_another_host() {
    let (net, _, log) = start().await;
    let mut request = get("https://a.test/go?https://b.test/x").header("authorization", "secret").unwrap();
    assert_eq!(net.send(request.clone()).await.unwrap().host(), "b.test");
    assert_eq!(*log.lock().unwrap(), ["a.test/go secret", "b.test/x"]);
    request.redirects = Redirects::SameHost;
    assert_eq!(net.send(request).await.unwrap().status, 307);
}

#[tokio::test]
async fn size_time_and_redirects_are_limited() {
    let (net, ..) = start().await;
    for path in ["bomb", "loop"] {
        assert!(matches!(net.send(get(&format!("https://a.test/{path}"))).await, Err(Error::BadReply(_))), "{path}");
    }
    let mut request = get("https://a.test/stall");
    request.timeout = Some(Duration::from_millis(50));
    assert!(matches!(net.send(request).await, Err(Error::Unreachable(_))));
}

#[tokio::test]
async fn handles_are_checked_both_ways() {
    let (net, _, log) = start().await;
    let resolve = async |text: &str| net.resolve(&text.parse::<Actor>().unwrap()).await;
    for name in ["alice.test", "alice.test", "dns.test"] {
        assert_eq!(resolve(name).await.unwrap().did.as_str(), format!("did:web:{name}"));
    }
    assert_eq!(log.lock().unwrap().iter().filter(|line| line.starts_with("alice.test")).count(), 2, "cached");
    assert!(matches!(resolve("copycat.test").await, Err(Error::NotFound(_))));
    assert!(matches!(resolve("nobody.test").await, Err(Error::NotFound(_))));
    assert!(matches!(resolve("servfail.test").await, Err(Error::Unreachable(_))));
    assert!(matches!(resolve("did:web:forged.test").await, Err(Error::BadReply(_))));
    assert_eq!(resolve("did:web:vain.test").await.unwrap().handle, None);
}

#[tokio::test]
async fn an_expired_login_is_renewed_once() {
    let (net, _, log) = start().await;
    let (session, body) = (Session::new(net, "did:web:alice.test".parse().unwrap(), "password".into()), json!({}));
    futures::future::try_join_all((0..5).map(|_| session.procedure("test.write", &body))).await.unwrap();
    assert_eq!(log.lock().unwrap().iter().filter(|line| line.contains("Session")).count(), 2);
}

#[tokio::test]
async fn a_pds_cannot_page_for_ever_or_speak_for_another_repo() {
    let (net, ..) = start().await;
    let did = "did:web:alice.test".parse().unwrap();
    assert!(matches!(net.list_records(&did, "a.b.c", 10).await, Err(Error::BadReply(_))));
    assert_eq!(net.list_records(&did, "a.b.c", 1).await.unwrap()[0].uri, "at://did:web:alice.test/a.b.c/1");
}

#[tokio::test]
async fn a_pds_cannot_fill_our_memory() {
    let ((net, ..), did) = (start().await, "did:web:alice.test".parse().unwrap());
    let some = net.list_records(&did, "a.b.heavy", 2).await.unwrap();
    assert_eq!([some[0].value.is_null(), some[1].value.is_array()], [true; 2]);
    assert!(net.list_records(&did, "a.b.heavy", 1000).await.unwrap_err().to_string().contains("too large"));
}

#[tokio::test]
async fn a_client_with_its_own_pace_is_not_held_up_by_the_others() {
    struct Anything;
    #[async_trait::async_trait]
    impl selfsame_net::HttpClient for Anything {
        async fn send(&self, _: http::Request<bytes::Bytes>, _: usize) -> Result<http::Response<bytes::Bytes>, Error> {
            Ok(http::Response::default())
        }
    }
    let mut config = NetConfig::default();
    config.http_client = Some(Arc::new(Anything));
    (config.requests_per_second, config.timeout) = (1, Duration::from_millis(200));
    let net = Net::new(config).unwrap();
    while !matches!(net.clone().send(get("https://pds.example/")).await, Err(Error::Busy { .. })) {}
    assert!(net.with_own_pace().send(get("https://pds.example/")).await.is_ok());
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn cleaning_an_actor_twice_changes_nothing(input in "( |@|at://|https://|did:plc:|/profile/|İ|[a-zA-Z0-9.%é/]{1,6}){0,6}") {
        if let Ok(actor) = Actor::from_input(&input) {
            proptest::prop_assert_eq!(actor.to_string().parse::<Actor>().unwrap(), actor);
        }
    }
}
