//! Read-only WebSockets to hosts the operator chose.

use bytes::Bytes;
use futures::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::net::TcpStream;
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream,
    tungstenite::{self, Message, client::IntoClientRequest, protocol::WebSocketConfig},
};
use url::{Position, Url};

use super::{Error, Net};

/// The protocol's limit for a firehose frame is 5 MB.
const MAX_MESSAGE: usize = 6 << 20;

/// An open event stream.
pub struct Socket {
    host: String,
    stream: WebSocketStream<MaybeTlsStream<TcpStream>>,
}

/// What came from a [`Socket`].
pub enum Incoming {
    /// A text or binary message.
    Data(Bytes),
    /// A ping or pong: the other end is alive.
    Heartbeat,
}

impl Net {
    /// Opens a stream. A refusal that carries an XRPC error is returned as one.
    pub async fn subscribe(&self, url: &Url) -> Result<Socket, Error> {
        let host = url[Position::BeforeHost..Position::AfterPort].to_owned();
        let mut target = self.config().reroute(url).unwrap_or_else(|| url.clone());
        let scheme = if matches!(target.scheme(), "https" | "wss") { "wss" } else { "ws" };
        let unusable = || Error::Refused(format!("{url} is not a WebSocket URL"));
        target.set_scheme(scheme).map_err(|()| unusable())?;
        let mut request = target.as_str().into_client_request().map_err(|_| unusable())?;
        request.headers_mut().insert(http::header::HOST, host.parse().map_err(|_| unusable())?);
        let config = WebSocketConfig::default().max_message_size(Some(MAX_MESSAGE)).max_frame_size(Some(MAX_MESSAGE));
        let limit = self.config().timeout;
        match tokio::time::timeout(limit, tokio_tungstenite::connect_async_with_config(request, Some(config), true))
            .await
        {
            Ok(Ok((stream, _))) => Ok(Socket { host, stream }),
            Ok(Err(tungstenite::Error::Http(reply))) => {
                let text = String::from_utf8_lossy(reply.body().as_deref().unwrap_or_default());
                // The handshake hands over the body as it came, so chunk sizes may surround the JSON.
                let json = text.find('{').zip(text.rfind('}')).and_then(|(start, end)| text.get(start..=end));
                let body: Value = json.and_then(|json| crate::json::parse(json).ok()).unwrap_or_default();
                let field = |name: &str| body[name].as_str().unwrap_or_default().chars().take(300).collect();
                Err(Error::Xrpc {
                    host,
                    status: reply.status().as_u16(),
                    name: field("error"),
                    message: field("message"),
                })
            }
            Ok(Err(error)) => Err(Error::Unreachable(format!("could not reach {host}: {error}"))),
            Err(_) => Err(Error::timeout(&host, limit)),
        }
    }
}

impl Socket {
    /// The next message. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Incoming, Error> {
        match self.stream.next().await {
            Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) => Ok(Incoming::Data(message.into_data())),
            Some(Ok(Message::Close(_))) | None => Err(Error::Unreachable(format!("{} closed the stream", self.host))),
            Some(Ok(_)) => Ok(Incoming::Heartbeat),
            Some(Err(tungstenite::Error::Capacity(_))) => {
                Err(Error::BadReply(format!("{} sent a message over {} MiB", self.host, MAX_MESSAGE >> 20)))
            }
            Some(Err(error)) => Err(self.broken(&error)),
        }
    }

    /// Asks the other end for a sign of life.
    pub async fn ping(&mut self) -> Result<(), Error> {
        self.stream.send(Message::Ping(Bytes::new())).await.map_err(|error| self.broken(&error))
    }

    fn broken(&self, error: &tungstenite::Error) -> Error {
        Error::Unreachable(format!("the stream from {} broke: {error}", self.host))
    }
}
