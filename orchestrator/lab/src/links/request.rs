//! Requests for which rtnetlink has no builder.

use futures_util::StreamExt;
use rtnetlink::Handle;
use rtnetlink::packet_core::{NLM_F_ACK, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::RouteNetlinkMessage;

/// Sends one message, and returns the kernel's answer if that is more than an acknowledgement.
pub(super) async fn ask(
    handle: &Handle,
    request: RouteNetlinkMessage,
    flags: u16,
) -> Result<Option<RouteNetlinkMessage>, rtnetlink::Error> {
    let mut request = NetlinkMessage::from(request);
    request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
    let (mut replies, mut answer) = (handle.clone().request(request)?, None);
    while let Some(reply) = replies.next().await {
        match reply.payload {
            NetlinkPayload::Error(error) if error.code.is_some() => {
                return Err(rtnetlink::Error::NetlinkError(error));
            }
            NetlinkPayload::InnerMessage(message) => answer = Some(message),
            _ => {}
        }
    }
    Ok(answer)
}
