//! What the medium needs to know from a frame's header.

use meshbed_medium::FRAME_OVERHEAD;

pub(super) type Mac = [u8; 6];

/// Class selector 6, which routing daemons use.
const NETWORK_CONTROL: u8 = 0xc0;

pub(super) struct Header {
    /// `None` for a group.
    pub receiver: Option<Mac>,
    pub sender: Mac,
    pub bytes_on_air: usize,
    /// It keeps the network itself going.
    pub urgent: bool,
}

fn individual(address: Mac) -> Option<Mac> {
    (address[0] & 1 == 0).then_some(address)
}

impl Header {
    pub(super) fn of_ethernet(frame: &[u8]) -> Option<Self> {
        let (&receiver, rest) = frame.split_first_chunk()?;
        let (&sender, rest) = rest.split_first_chunk()?;
        let (&kind, packet) = rest.split_first_chunk()?;
        let urgent = match (i32::from(u16::from_be_bytes(kind)), packet) {
            (libc::ETH_P_ARP, _) => true,
            (libc::ETH_P_IP, &[_, class, ..]) => class >= NETWORK_CONTROL,
            (libc::ETH_P_IPV6, &[first, _, _, _, _, _, next, ..]) => {
                let neighbour_discovery =
                    i32::from(next) == libc::IPPROTO_ICMPV6 && matches!(packet.get(40), Some(135 | 136));
                first << 4 >= NETWORK_CONTROL || neighbour_discovery
            }
            _ => false,
        };
        Some(Self {
            receiver: individual(receiver),
            sender,
            bytes_on_air: packet.len() + FRAME_OVERHEAD,
            urgent,
        })
    }

    /// IEEE 802.11, clause 9.2. The driver leaves the checksum out.
    pub(super) fn of_wifi(frame: &[u8]) -> Option<Self> {
        let (&[control, flags, _, _], rest) = frame.split_first_chunk()?;
        let (&receiver, rest) = rest.split_first_chunk()?;
        let (is_data, has_qos, has_four_addresses) =
            (control & 0x0c == 0x08, control & 0x80 != 0, flags & 3 == 3);
        let qos = frame.get(if has_four_addresses { 30 } else { 24 }).filter(|_| has_qos);
        let urgent = !is_data || qos.is_some_and(|qos| qos & 7 >= 6);
        Some(Self {
            receiver: individual(receiver),
            sender: *rest.first_chunk()?,
            bytes_on_air: frame.len() + 4,
            urgent,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: Mac = [2, 0, 0, 0, 0, 1];
    const B: Mac = [2, 0, 0, 0, 0, 2];

    #[test]
    fn only_what_keeps_the_network_going_is_urgent() {
        let ipv6 =
            |first, next, kind| [&[0x86, 0xdd, first, 0, 0, 0, 0, 0, next][..], &[0; 33], &[kind]].concat();
        for (rest, urgent) in [
            (vec![8, 6], true),
            (vec![8, 0, 0x45, 0xc0], true),
            (vec![8, 0, 0x45, 0xb8], false),
            (ipv6(0x6c, 17, 0), true),
            (ipv6(0x60, 58, 135), true),
            (ipv6(0x60, 58, 128), false),
            (ipv6(0x60, 17, 135), false),
        ] {
            let header = Header::of_ethernet(&[&B[..], &A, &rest].concat()).unwrap();
            assert_eq!((header.receiver, header.sender, header.urgent), (Some(B), A, urgent), "{rest:?}");
        }
        let mesh_data = |class| [&[0x88, 3, 0, 0][..], &B, &A, &[0; 14], &[class, 0]].concat();
        let beacon = [&[0x80, 0, 0, 0][..], &[0xff; 6], &A].concat();
        let seen = [mesh_data(0), mesh_data(6), beacon]
            .map(|frame| Header::of_wifi(&frame).map(|h| (h.receiver, h.urgent)));
        assert_eq!(seen, [Some((Some(B), false)), Some((Some(B), true)), Some((None, true))]);
        assert!(Header::of_ethernet(&[0; 13]).is_none() && Header::of_wifi(&[0; 15]).is_none());
    }
}
