//! The fetching layer, through an HTTP client of the caller's own.

mod guide;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use bytes::Bytes;
use selfsame_claims::{Error, HttpClient, NetConfig, NetError, Trust, Verdict, Verifier};
use serde_json::{Value, json};

const OWNER: &str = "did:plc:lygj7oap27dsphdjgxdi3pmp";

#[derive(Default)]
struct Network {
    failing: &'static str,
    key_fetches: AtomicUsize,
}

#[async_trait::async_trait]
impl HttpClient for Network {
    async fn send(&self, request: http::Request<Bytes>, _: usize) -> Result<http::Response<Bytes>, NetError> {
        tokio::task::yield_now().await;
        let records = vectors()["cases"][0]["records"].clone();
        let path = request.uri().path();
        let body = match path.trim_start_matches("/xrpc/com.atproto.repo.") {
            method if method == self.failing => {
                return Ok(http::Response::builder().status(502).body(Bytes::new()).unwrap());
            }
            "listRecords" => {
                let copies =
                    (0..20).map(|n| json!({ "uri": format!("at://{OWNER}/x/{n}"), "value": records[0]["value"] }));
                json!({ "records": copies.collect::<Vec<_>>() })
            }
            "getRecord" => {
                self.key_fetches.fetch_add(1, Relaxed);
                records[1].clone()
            }
            _ => json!({
                "id": path[1..],
                "service": [{ "id": "#atproto_pds", "type": "AtprotoPersonalDataServer", "serviceEndpoint": "https://pds.test" }],
            }),
        };
        Ok(http::Response::new(body.to_string().into()))
    }
}

fn vectors() -> Value {
    serde_json::from_str(include_str!("../vectors.json")).unwrap()
}

fn config(network: Arc<Network>) -> NetConfig {
    let mut config = NetConfig::default();
    config.plc_url = "https://plc.test".parse().unwrap();
    config.http_client = Some(network);
    config
}

fn verifier(failing: &'static str) -> (Verifier, Arc<Network>) {
    let network = Arc::new(Network { failing, ..Default::default() });
    let trust = Trust::from_iter(vectors()["trust"].as_str().unwrap().parse());
    (Verifier::with_config(config(network.clone()), trust).unwrap(), network)
}

#[tokio::test]
async fn a_key_is_fetched_once_however_many_wait() {
    let (verifier, network) = verifier("");
    let reports = futures::future::try_join_all((0..5).map(|_| verifier.claims_for(OWNER))).await.unwrap();
    assert!(reports.iter().all(|report| report.summary.verified == 20));
    assert_eq!(network.key_fetches.load(Relaxed), 1);
}

#[tokio::test]
async fn an_outage_is_never_an_answer() {
    assert!(matches!(verifier("listRecords").0.claims_for(OWNER).await, Err(Error::Unreachable(_))));
    let report = verifier("getRecord").0.claims_for(OWNER).await.unwrap();
    assert_eq!(report.claims[0].verdict, Verdict::Unknown);
}
