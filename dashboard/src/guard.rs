//! Keeps other web sites, and on a public address other people, away from the lab.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{
    AUTHORIZATION, CONTENT_SECURITY_POLICY, HOST, ORIGIN, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::random::random_word;
use crate::steering::CAPTURE;

pub(crate) struct Guard {
    address: SocketAddr,
    token: String,
    host_name: String,
}

impl Guard {
    pub(crate) fn new(address: SocketAddr) -> anyhow::Result<Self> {
        let host_name =
            std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default().trim().into();
        Ok(Self { address, token: random_word()?, host_name })
    }

    pub(crate) fn url(&self) -> String {
        let ip =
            Some(self.address.ip()).filter(|ip| !ip.is_unspecified()).unwrap_or(Ipv4Addr::LOCALHOST.into());
        format!("http://{}/?token={}", SocketAddr::new(ip, self.address.port()), self.token)
    }

    fn is_public(&self) -> bool {
        !self.address.ip().is_loopback()
    }

    /// Any other name may be one that a hostile site has pointed at us. The port may differ, in a tunnel.
    fn is_our_host(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host();
        match name.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(ip) => ip.is_loopback() || self.is_public(),
            Err(_) => {
                name.eq_ignore_ascii_case("localhost")
                    || (self.is_public() && name.eq_ignore_ascii_case(&self.host_name))
            }
        }
    }

    fn admit(&self, request: &Request) -> Result<(), (StatusCode, &'static str)> {
        let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
        let host = header(HOST).filter(|host| self.is_our_host(host));
        let host =
            host.ok_or((StatusCode::FORBIDDEN, "open the dashboard by the address that meshbed printed\n"))?;
        if header(ORIGIN).is_some_and(|origin| origin.strip_prefix("http://") != Some(host)) {
            return Err((StatusCode::FORBIDDEN, "other sites may not use this dashboard\n"));
        }
        let path = request.uri().path();
        let only_looks = matches!(*request.method(), Method::GET | Method::HEAD) && path != CAPTURE;
        // The page's own files hold nothing about the lab.
        if only_looks && (!self.is_public() || path.starts_with("/page/")) {
            return Ok(());
        }
        let in_query = request
            .uri()
            .query()
            .unwrap_or_default()
            .split('&')
            .filter_map(|pair| pair.strip_prefix("token="));
        let mut offered =
            in_query.chain(header(AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer ")));
        let known = offered
            .any(|token| subtle::ConstantTimeEq::ct_eq(token.as_bytes(), self.token.as_bytes()).into());
        known
            .then_some(())
            .ok_or((StatusCode::UNAUTHORIZED, "this needs the token in the URL that meshbed printed\n"))
    }
}

pub(crate) async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    if let Err(refusal) = guard.admit(&request) {
        return refusal.into_response();
    }
    let policy = [
        (CONTENT_SECURITY_POLICY, "default-src 'self'; frame-ancestors 'none'"),
        (REFERRER_POLICY, "same-origin"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (policy, next.run(request).await).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(guard: &Guard, uri: &str, headers: &[(&str, &str)]) -> u16 {
        let request =
            headers.iter().fold(Request::get(uri), |request, &(name, value)| request.header(name, value));
        guard
            .admit(&request.body(Default::default()).unwrap())
            .map_or_else(|(status, _)| status.as_u16(), |()| 200)
    }

    #[test]
    fn loopback_admits_only_its_own_names_and_origin() {
        let guard = Guard::new("127.0.0.1:8642".parse().unwrap()).unwrap();
        for (host, expected) in
            [("127.0.0.1:8642", 200), ("localhost:9000", 200), ("[::1]:1", 200), ("evil.example", 403)]
        {
            assert_eq!(status(&guard, "/api/v1/state", &[("host", host)]), expected, "{host}");
        }
        for (origin, expected) in [("http://localhost:1", 200), ("http://localhost:2", 403), ("null", 403)] {
            assert_eq!(
                status(&guard, "/", &[("host", "localhost:1"), ("origin", origin)]),
                expected,
                "{origin}"
            );
        }
    }

    #[test]
    fn any_other_address_needs_the_token_to_read() {
        let guard = Guard::new("0.0.0.0:8642".parse().unwrap()).unwrap();
        let (host, bearer) = (("host", "192.0.2.1:8642"), format!("Bearer {}", guard.token));
        assert_eq!(status(&guard, "/api/v1/state", &[host]), 401);
        assert_eq!(status(&guard, "/api/v1/state?token=0", &[host]), 401);
        assert_eq!(status(&guard, &format!("/api/v1/path?to=a&token={}", guard.token), &[host]), 200);
        assert_eq!(status(&guard, "/api/v1/state", &[host, ("authorization", &bearer)]), 200);
    }
}
